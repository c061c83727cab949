/* A controller from wlq.
 *
 * Call law_reset once. Then, at each step, read y, call law_step, and apply u as it is: the sign
 * of the feedback is already in it, as in u = -K x + offset.
 *
 * @about
 */
#ifndef WLQ_law_H
#define WLQ_law_H

#ifdef __cplusplus
extern "C" {
#endif

/* The status of a step is LAW_OK, or a sum of the others. Whatever it is, u is finite and within
 * any limits, and nothing that is not finite has entered the state. */
#define LAW_OK 0
#define LAW_MISSING 1    /* y was NULL or not finite, so u is for the reading that was expected. */
#define LAW_IGNORED 2    /* A value that was set since the last step was not finite. */
#define LAW_UNFINISHED 4 /* The search for a plan stopped short, so u may not be the best. */
#define LAW_OUTSIDE 8    /* The set point is well outside the log that the model came from. */

/* @state */

void law_reset(law_state *state);
int law_step(law_state *state, const REAL *y, REAL *u);

/* These two last until they are set again. Until then the set point is its default, and measured
 * disturbances are forecast, as they are after values that are not finite. */
int law_set_setpoint(law_state *state, const REAL *setpoint);
int law_set_measured(law_state *state, const REAL *measured);

/* Call this before a step if the control that was really applied in the last one was not u.
 * Before the first step, it gives bumpless transfer from a control that has been held. */
int law_set_applied(law_state *state, const REAL *applied);

#ifdef __cplusplus
}
#endif

#endif
