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
#define LAW_MISSING 1    /* A reading was absent, not finite or out of range, and was predicted. */
#define LAW_IGNORED 2    /* A value that was set since the last step was not valid. */
#define LAW_UNFINISHED 4 /* The search for a plan stopped short, so u may not be the best. */
#define LAW_OUTSIDE 8    /* The set point is well outside the log that the model came from. */

/* LAW_LOST(status, i) tells whether y[i] was missing. If only some readings were, the status has
 * the bit LAW_SENSOR(i) for each. Past the width of an int, they all have the last bit. */
#define LAW_SENSOR(i) (16 << ((i) < 8 * (int)sizeof(int) - 6 ? (i) : 8 * (int)sizeof(int) - 6))
#define LAW_LOST(status, i) (((status) & LAW_MISSING) && ((status) < 16 || ((status) & LAW_SENSOR(i))))

/* @state */

void law_reset(law_state *state);
int law_step(law_state *state, const REAL *y, REAL *u);

/* These two last until they are set again. Until then the set point is its default, and measured
 * disturbances are forecast, as each is after a value that is not valid. */
int law_set_setpoint(law_state *state, const REAL *setpoint);
int law_set_measured(law_state *state, const REAL *measured);

/* Call this before each step, in place of law_set_setpoint, if the set point is known in advance.
 * It takes `count` rows of LAW_NR values, from the coming step on. The first LAW_PREVIEW rows are
 * used, and the last one holds. Each step moves on by one row. */
int law_set_profile(law_state *state, const REAL *rows, int count);

/* Call this before a step if the control that was really applied in the last one was not u.
 * Before the first step, it gives bumpless transfer from a control that has been held. */
int law_set_applied(law_state *state, const REAL *applied);

#ifdef __cplusplus
}
#endif

#endif
