/* The local controllers run side by side, and each is told what was applied. */
/* @tables */

void law_reset(law_state *state)
{
    REAL setpoint[LAW_NR];
    int j;
#define LAW_DO(i) law_##i##_reset(&state->local##i);
    LAW_EACH
#undef LAW_DO
    for (j = 0; j < LAW_NR; j++) setpoint[j] = LAW_GET(law_default[j]);
    law_set_setpoint(state, setpoint);
    state->by = LAW_GET(law_first_by[0]);
}

int law_set_profile(law_state *state, const REAL *rows, int count)
{
    int status = LAW_OK;
#define LAW_DO(i) status |= law_##i##_set_profile(&state->local##i, rows, count);
    LAW_EACH
#undef LAW_DO
    return status;
}

int law_set_setpoint(law_state *state, const REAL *setpoint)
{
    return law_set_profile(state, setpoint, 1);
}

int law_set_measured(law_state *state, const REAL *measured)
{
    int status = LAW_OK;
#define LAW_DO(i) status |= law_##i##_set_measured(&state->local##i, measured);
    LAW_EACH
#undef LAW_DO
    return status;
}

int law_set_applied(law_state *state, const REAL *applied)
{
    int status = LAW_OK;
#define LAW_DO(i) status |= law_##i##_set_applied(&state->local##i, applied);
    LAW_EACH
#undef LAW_DO
    return status;
}

int law_step(law_state *state, const REAL *y, REAL *u)
{
    REAL asked[LAW_POINTS][LAW_NU], weight = 0;
    int j, low = 0, high, status = LAW_OK;

    for (j = 0; j < LAW_NR; j++)
        if (state->local0.setpoint[j] < LAW_GET(law_covered[0][j]) || state->local0.setpoint[j] > LAW_GET(law_covered[1][j]))
            status |= LAW_OUTSIDE;
#if LAW_BY < LAW_NY
    if (y && law_0_valid(y[LAW_BY], LAW_BY)) state->by = y[LAW_BY];
#else
    if (state->local0.has_measured[LAW_BY - LAW_NY]) state->by = state->local0.measured[LAW_BY - LAW_NY];
#endif
    while (low < LAW_POINTS - 1 && state->by >= LAW_GET(law_at[low + 1])) low++;
    high = low + (low < LAW_POINTS - 1 && state->by > LAW_GET(law_at[low]));
    if (high > low) { /* A ratio of 1 blends linearly. Another keeps the loop's gain more even. */
        const REAL fraction = (state->by - LAW_GET(law_at[low])) / (LAW_GET(law_at[high]) - LAW_GET(law_at[low]));
        const REAL tilted = fraction * LAW_GET(law_ratio[low]);
        weight = tilted / (1 - fraction + tilted);
    }

#define LAW_DO(i) \
    state->local##i.unplanned = i < low || i > high; \
    status |= law_##i##_step(&state->local##i, y, asked[i]) & ~LAW_OUTSIDE;
    LAW_EACH
#undef LAW_DO

    for (j = 0; j < LAW_NU; j++) { /* Rounding must not take u past both, and so past a limit. */
        const REAL a = asked[low][j], b = asked[high][j], blend = a + weight * (b - a);
        u[j] = (a < b ? blend > b : blend < b) ? b : blend;
    }
    law_set_applied(state, u);
    return status;
}
