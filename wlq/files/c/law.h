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

/* @sizes */

/* The status of a step is LAW_OK, or a sum of the others. Whatever it is, u is finite and within
 * any limits, and nothing that is not finite has entered the state. Do not compile with
 * -ffast-math, which removes the tests for that. */
#define LAW_OK 0
#define LAW_MISSING 1    /* y was NULL or not finite, so u is for the reading that was expected. */
#define LAW_IGNORED 2    /* A value that was set since the last step was not finite. */
#define LAW_UNFINISHED 4 /* The search for a plan stopped short, so u may not be the best. */

typedef struct {
    long stage;
#if LAW_NX > 0
    REAL xc[LAW_NX];
#endif
    REAL last[LAW_NU]; /* The last control, from which any rate limit counts. */
#if LAW_NK > 0
    REAL kept[LAW_NK]; /* A prediction, for when a reading is missing. */
#endif
    REAL setpoint[LAW_NR]; /* Less its default. */
#if LAW_ND > 0
    REAL measured[LAW_ND];
#endif
    unsigned char has_setpoint, has_measured, has_applied, status;
} law_state;

void law_reset(law_state *state);
int law_step(law_state *state, const REAL *y, REAL *u);

/* These two last until they are set again. Until then the set point is its default, and measured
 * disturbances are forecast, as they are after values that are not finite. */
int law_set_setpoint(law_state *state, const REAL *setpoint);
int law_set_measured(law_state *state, const REAL *measured);

/* Call this before a step if the control that was really applied in the last one was not u.
 * Before the first step, it takes over without a bump from a control that has been held. */
int law_set_applied(law_state *state, const REAL *applied);

#ifdef __cplusplus
}
#endif

#endif
