/* A test that runs itself, written by wlq.
 *
 * @about
 *
 * Call law_reset once. Then, in each step: read y, call law_step, apply u, and log both.
 * Go on while it returns less than LAW_ENOUGH. From then on, u is the start.
 * This is no safety interlock. An output can pass its range by what the dead time has in store.
 */
#ifndef WLQ_LAW_H
#define WLQ_LAW_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* @sizes */

typedef struct {
    REAL last, smooth, baseline, squares, noise;
    long unchanged, longest_unchanged, outside;
    unsigned char has_entered, is_paired;
} law_output;

typedef struct {
    law_output outputs[LAW_NY];
    REAL controls[LAW_NU];
    REAL bias, up, down, level, last_level, peak, last_peak, information, cycle_sum;
    uint32_t random;
    long row, timer, wait, rise, stalled, switched_rows, cycle_rows;
    int phase, control, output, missing, sign, side, switches;
} law_state;

void law_reset(law_state *state);

/* Returns the phase. A reading that is NaN, or a null y, is missing. */
int law_step(law_state *state, const REAL *y, REAL *u);

#ifdef __cplusplus
}
#endif

#endif
