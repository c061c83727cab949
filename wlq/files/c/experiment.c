/* A relay test, written by wlq. Controls run from 0 to 1 over their ranges, and outputs from -1 to 1. */
@header

/* @rules */

/* @tables */

static REAL law_abs(REAL x) { return x < 0 ? -x : x; }
static REAL law_min(REAL a, REAL b) { return b < a ? b : a; }
static REAL law_max(REAL a, REAL b) { return b > a ? b : a; }

static REAL law_sqrt(REAL x) /* By Newton's method, so that no library is needed. */
{
    REAL root = law_max(x, 1);
    int i;
    for (i = 0; i < 100 && x > 0; i++) root = (root + x / root) / 2;
    return x > 0 ? root : 0;
}

static REAL law_first(int j) { return (law_start[j] - law_controls[j][0]) / (law_controls[j][1] - law_controls[j][0]); }

void law_reset(law_state *s)
{
    unsigned char *bytes = (unsigned char *)s;
    unsigned i;
    for (i = 0; i < sizeof *s; i++) bytes[i] = 0;
    for (i = 0; i < LAW_NU; i++) s->controls[i] = law_first((int)i);
    s->random = LAW_SEED;
    s->wait = LAW_QUIET_ROWS;
    s->sign = s->side = 1;
}

static void law_fail(law_state *s, int phase, int output)
{
    s->phase = phase;
    s->output = output;
}

static void law_set(law_state *s, REAL value) { s->controls[s->control] = law_min(law_max(value, 0), 1); }

/* Follow each output, and end the test if one is frozen or stays out of range. */
static void law_take_in(law_state *s, const REAL *readings)
{
    const int is_first = s->control == 0 && s->timer == 0 && s->phase == LAW_LISTENING;
    int i;
    for (i = 0; i < LAW_NY; i++) {
        law_output *o = &s->outputs[i];
        const REAL y = 2 * (readings[i] - law_outputs[i][0]) / (law_outputs[i][1] - law_outputs[i][0]) - 1;
        int is_watched, is_far;
        if (is_first) o->last = o->smooth = y;
        if (s->control == 0 && s->phase == LAW_LISTENING) o->squares += (y - o->last) * (y - o->last);
        if (y == o->last) {
            o->unchanged++;
        } else {
            if (o->unchanged > o->longest_unchanged) o->longest_unchanged = o->unchanged;
            o->unchanged = 0;
        }
        /* A coarse sensor may flicker once, and then rest. */
        if (s->phase == LAW_LISTENING && o->unchanged > o->longest_unchanged) o->longest_unchanged = o->unchanged;
        o->last = y;
        o->smooth += (1 - LAW_SMOOTHING) * (y - o->smooth);
        o->has_entered = o->has_entered || law_abs(y) < LAW_ENTRY_LEVEL;
        o->outside = o->has_entered && law_abs(y) > 1 ? o->outside + 1 : 0;

        is_watched = o->noise > 0 || (s->phase == LAW_SWITCHING && i == s->output);
        if (is_watched && o->unchanged > LAW_FROZEN_ROWS + 4 * o->longest_unchanged) law_fail(s, LAW_FROZEN, i);
        is_far = o->outside > 2 && law_abs(o->smooth) > LAW_FAR_OUT;
        if (is_far || o->outside > LAW_FROZEN_ROWS + 3 * s->rise) law_fail(s, LAW_OUT_OF_RANGE, i);
    }
}

/* Hold the controls, to learn the noise and each output's level. */
static void law_listen(law_state *s)
{
    int i;
    for (i = 0; i < LAW_NY; i++) {
        law_output *o = &s->outputs[i];
        o->baseline += (o->last - o->baseline) / (REAL)(s->timer < 8 ? s->timer : 8);
    }
    if (s->timer < s->wait) return;
    for (i = 0; i < LAW_NY; i++) {
        law_output *o = &s->outputs[i];
        o->noise = law_sqrt(o->squares / (2 * (LAW_QUIET_ROWS - 1)));
        if (LAW_NARROWEST * o->noise > 1) {
            law_fail(s, LAW_TOO_NOISY, i);
            return;
        }
    }
    s->phase = LAW_PROBING;
    s->timer = s->stalled = 0;
    s->bias = s->controls[s->control];
    s->side = 2 * s->bias <= 1 ? 1 : -1;
    s->up = LAW_FIRST_PROBE;
    law_set(s, s->bias + (REAL)s->side * s->up);
}

static REAL law_answer(const law_output *o)
{
    return law_abs(o->smooth - o->baseline) / law_max(LAW_CLEAR_DEVIATIONS * o->noise, LAW_LEAST_ANSWER);
}

static REAL law_lowest_level(const law_output *o) { return law_max(LAW_HYSTERESIS * o->noise, LAW_LOWEST_LEVEL); }

static REAL law_next_level(law_state *s, const law_output *o)
{
    const REAL lowest = law_lowest_level(o);
    s->random = (uint32_t)(1664525UL * s->random + 1013904223UL);
    if (!o->has_entered) return -LAW_ENTRY_LEVEL;
    return lowest + law_max(LAW_HIGHEST_LEVEL - lowest, lowest / 2) * (REAL)(s->random >> 16) / 65536L;
}

static void law_push(law_state *s) { law_set(s, s->bias + (REAL)(s->sign * s->side) * (s->side > 0 ? s->up : s->down)); }

/* Move the control further and further, until an output answers. */
static void law_probe(law_state *s)
{
    REAL most = 0, best = -1;
    law_output *o;
    int i, moved;
    for (i = 0; i < LAW_NY; i++) most = law_max(most, law_answer(&s->outputs[i]));
    if (most < 1) {
        const REAL reach = s->side > 0 ? 1 - s->bias : s->bias;
        if (s->timer % LAW_PROBE_HOLD == 0) s->up = law_min(s->up * LAW_PROBE_GROWTH, reach);
        law_set(s, s->bias + (REAL)s->side * s->up);
        s->stalled = s->up == reach ? s->stalled + 1 : 0;
        if (s->stalled > LAW_PATIENCE) s->phase = LAW_NO_EFFECT;
        return;
    }

    for (i = 0; i < LAW_NY; i++) {
        REAL answer = law_answer(&s->outputs[i]);
        if (!s->outputs[i].is_paired && 2 * answer > 1) answer *= 4;
        if (answer > best) {
            best = answer;
            s->output = i;
        }
    }
    o = &s->outputs[s->output];
    o->is_paired = 1;
    moved = o->smooth > o->baseline ? 1 : -1;
    s->sign = moved * s->side;
    s->side = o->last * (REAL)moved < 0 ? moved : -moved;
    s->phase = LAW_SWITCHING;
    s->rise = s->timer;
    s->timer = s->stalled = s->switched_rows = s->cycle_rows = s->switches = 0;
    s->information = s->cycle_sum = s->peak = 0;
    s->up = s->down = s->up / LAW_PROBE_GROWTH;
    s->level = law_next_level(s, o);
    law_push(s);
}

static void law_scale(law_state *s, int side, REAL factor)
{
    const REAL reach = s->sign * side > 0 ? 1 - s->bias : s->bias;
    REAL *amplitude = side > 0 ? &s->up : &s->down;
    *amplitude = law_max(law_min(factor * law_min(*amplitude, reach), reach), LAW_FIRST_PROBE / 10);
}

static void law_recentre(law_state *s, REAL mean)
{
    const REAL shift = (mean - s->bias) / 2;
    s->bias += shift;
    s->up = law_max(s->up - (REAL)s->sign * shift, s->up / 4);
    s->down = law_max(s->down + (REAL)s->sign * shift, s->down / 4);
}

/* Switch the relay, or end this control's test if the log is enough. */
static void law_turn(law_state *s, const law_output *o)
{
    REAL overshoot = 0;
    int is_long, is_clear;
    s->switches++;
    if (s->switches > 1) {
        const REAL growth = s->switches > 2 ? law_max(s->peak - s->last_peak, 0) : 0;
        const REAL wanted = LAW_WANTED_PEAK / law_max(s->peak + LAW_FORESIGHT * growth, LAW_LOWEST_LEVEL);
        const REAL factor = law_min(law_max(wanted, LAW_LEAST_FACTOR), LAW_MOST_FACTOR);
        law_scale(s, -s->side, factor);
        overshoot = factor * (s->peak - s->last_level);
    }
    if (s->switches % 2 == 1) {
        if (s->switches > 1) law_recentre(s, s->cycle_sum / (REAL)s->cycle_rows);
        s->cycle_sum = 0;
        s->cycle_rows = 0;
    }
    s->side = -s->side;
    s->last_level = s->level;
    s->level = law_min(law_next_level(s, o), law_max(1 - overshoot, law_lowest_level(o)));
    s->timer = s->stalled = 0;
    s->last_peak = s->peak;
    s->peak = 0;

    is_long = s->switches >= LAW_SWITCHES && s->switched_rows >= LAW_FEWEST_ROWS;
    is_clear = s->information >= LAW_INFORMATION * o->noise * o->noise;
    if (is_long && (is_clear || s->switches >= LAW_MOST_SWITCHES)) {
        law_set(s, s->bias);
        s->control++;
        s->phase = s->control < LAW_NU ? LAW_LISTENING : LAW_ENOUGH;
        s->wait = LAW_QUIET_ROWS + 4 * s->switched_rows / s->switches;
    }
}

/* Run the relay, and steer its amplitudes so that the outputs fill their ranges. */
static void law_switch(law_state *s)
{
    const law_output *o = &s->outputs[s->output];
    int i, is_crowded = 0;
    s->switched_rows++;
    s->cycle_rows++;
    s->cycle_sum += s->controls[s->control];
    if (o->has_entered) s->information += o->smooth * o->smooth;
    s->peak = law_max(s->peak, -(REAL)s->side * o->last - o->noise);
    for (i = 0; i < LAW_NY; i++) {
        const law_output *other = &s->outputs[i];
        if (other != o && other->has_entered && law_abs(other->smooth - other->baseline) > LAW_LEAST_ANSWER) {
            s->peak = law_max(s->peak, law_abs(other->smooth));
            is_crowded = is_crowded || law_abs(other->smooth) > LAW_ENTRY_LEVEL;
        }
    }

    if ((REAL)s->side * o->last > s->level || (is_crowded && s->timer > s->rise))
        law_turn(s, o);
    else if (s->timer % (s->switches ? 2 * s->rise : s->rise) == 0)
        law_scale(s, s->side, LAW_STALL_GROWTH);
    if (s->phase != LAW_SWITCHING) return;

    law_push(s);
    s->stalled = s->controls[s->control] == 0 || s->controls[s->control] == 1 ? s->stalled + 1 : 0;
    if (o->has_entered && s->stalled > 6 * s->rise)
        law_turn(s, o);
    else if (s->stalled > LAW_PATIENCE)
        law_fail(s, LAW_OUT_OF_RANGE, s->output);
}

int law_step(law_state *s, const REAL *y, REAL *u)
{
    int j, is_read = y != 0;
    for (j = 0; j < LAW_NY && is_read; j++) is_read = y[j] - y[j] == 0; /* This fails for NaN and infinity. */
    if (s->phase < LAW_ENOUGH) {
        s->row++;
        if (!is_read) {
            if (++s->missing > LAW_MISSING_ROWS) s->phase = LAW_MISSING;
        } else {
            law_take_in(s, y);
            s->missing = 0;
            s->timer++;
            if (s->phase == LAW_LISTENING) law_listen(s);
            else if (s->phase == LAW_PROBING) law_probe(s);
            else if (s->phase == LAW_SWITCHING) law_switch(s);
        }
        if (s->row >= LAW_ROWS && s->phase < LAW_ENOUGH) s->phase = LAW_OUT_OF_ROWS;
    }
    for (j = 0; j < LAW_NU; j++) {
        const REAL low = law_controls[j][0], high = law_controls[j][1];
        const int is_unmoved = s->phase >= LAW_ENOUGH || s->controls[j] == law_first(j);
        u[j] = is_unmoved ? law_start[j] : law_min(law_max(low + (high - low) * s->controls[j], low), high);
    }
    return s->phase;
}
