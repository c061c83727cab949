/* @settings */

/* All that a step knows is one vector: [y; measured; xc; kept; set point; 1; the last u]. */
enum {
    LAW_READ = LAW_NY + LAW_ND,
    LAW_OWN = LAW_NX + LAW_NK,
    LAW_AIM = LAW_READ + LAW_OWN,
    LAW_LAST = LAW_AIM + LAW_NR + 1,
    LAW_KNOWN = LAW_LAST + LAW_NU
};

/* [u; next xc; next kept] = law_theta known. Applying u + v moves the state by law_feed v. */
/* @tables */

static REAL law_dot(const REAL *a, const REAL *b, int count)
{
    REAL sum = 0;
    int i;
    for (i = 0; i < count; i++) sum += LAW_GET(a[i]) * b[i];
    return sum;
}

static int law_finite(const REAL *values, int count)
{
    int i;
    if (!values) return 0;
    for (i = 0; i < count; i++)
        if (!(values[i] - values[i] == 0)) return 0;
    return 1;
}

#if LAW_NX + LAW_NK > 0
static REAL *law_own(law_state *state, int i)
{
#if LAW_NX > 0 && LAW_NK > 0
    return i < LAW_NX ? &state->xc[i] : &state->kept[i - LAW_NX];
#elif LAW_NX > 0
    return &state->xc[i];
#else
    return &state->kept[i];
#endif
}
#endif

#if LAW_CLIPS
static REAL law_clipped(REAL value, REAL low, REAL high)
{
    return !(value >= low) ? low : value > high ? high : value;
}
#endif

#if LAW_GUARDS > 0
/* Move the set point to the nearest steady state that the limits allow. */
static void law_govern(REAL *known)
{
    int sweep, row, i, acts = LAW_IDENTIFIED;
    for (i = 0; i < LAW_NR; i++) acts |= known[LAW_AIM + i] != 0;
    for (sweep = 0; acts && sweep < LAW_SWEEPS; sweep++)
        for (acts = row = 0; row < LAW_GUARDS; row++) {
            const REAL value = law_dot(law_steady[row], known, LAW_KNOWN);
            const REAL excess = value - law_clipped(value, law_allowed[row][0], law_allowed[row][1]);
            for (i = 0; i < LAW_NR; i++) known[LAW_AIM + i] -= excess * law_towards[row][i];
            acts |= excess != 0;
        }
}
#endif

/* @limits */

#if LAW_CLIPS
static REAL law_within_range(REAL value, int i)
{
    return law_clipped(value, LAW_GET(law_range[0][i]), LAW_GET(law_range[1][i]));
}

/* Correct [u; the next state], and return the status. The hard limits hold whatever happens. */
static int law_limit(const REAL *known, REAL *next, int plans)
{
    REAL v[LAW_NU];
    signed char side[LAW_NU]; /* Which limit the plan holds each control on, if any. */
    int i, status = LAW_OK;

    for (i = 0; i < LAW_NU; i++) v[i] = 0, side[i] = 0;
#if LAW_ROWS > 0
    if (plans) status = law_correction(known, v, side);
#else
    (void)plans;
#endif
    for (i = 0; i < LAW_NU; i++) {
        const REAL wanted = next[i], rate = LAW_GET(law_range[2][i]);
        const REAL least = law_within_range(known[LAW_LAST + i] - rate, i);
        const REAL most = law_within_range(known[LAW_LAST + i] + rate, i);
        next[i] = side[i] > 0 ? most : side[i] < 0 ? least : law_clipped(wanted + v[i], least, most);
        v[i] = next[i] - wanted;
    }
#if LAW_NX + LAW_NK > 0
    for (i = 0; i < LAW_OWN; i++) next[LAW_NU + i] += law_dot(law_feed[i], v, LAW_NU);
#endif
    return law_finite(v, LAW_NU) ? status : -1;
}
#endif

/* @linkage */void law_reset(law_state *state)
{
    int i;
    state->stage = 0;
    state->has_setpoint = state->has_measured = state->has_applied = state->status = 0;
    state->unplanned = 0;
#if LAW_NX + LAW_NK > 0
    for (i = 0; i < LAW_OWN; i++) *law_own(state, i) = 0;
#endif
#if LAW_ND > 0
    for (i = 0; i < LAW_ND; i++) state->measured[i] = 0;
#endif
    for (i = 0; i < LAW_NR; i++) state->setpoint[i] = 0;
    for (i = 0; i < LAW_NU; i++) state->last[i] = LAW_GET(law_idle[i]);
}

static int law_ignore(law_state *state)
{
    state->status = LAW_IGNORED;
    return LAW_IGNORED;
}

/* @linkage */int law_set_setpoint(law_state *state, const REAL *setpoint)
{
    int i;
    if (!LAW_TRACKS || !law_finite(setpoint, LAW_NR)) return law_ignore(state);
    for (i = 0; i < LAW_NR; i++) state->setpoint[i] = setpoint[i] - LAW_GET(law_default[i]);
    state->has_setpoint = 1;
    return LAW_OK;
}

/* @linkage */int law_set_measured(law_state *state, const REAL *measured)
{
#if LAW_ND > 0
    int i;
    state->has_measured = (unsigned char)law_finite(measured, LAW_ND);
    if (!state->has_measured) return law_ignore(state);
    for (i = 0; i < LAW_ND; i++) state->measured[i] = measured[i];
#else
    (void)state, (void)measured;
#endif
    return LAW_OK;
}

/* @linkage */int law_set_applied(law_state *state, const REAL *applied)
{
    int i;
    if (!law_finite(applied, LAW_NU)) return law_ignore(state);
#if LAW_NX + LAW_NK > 0
    if (state->stage > 0) {
        REAL v[LAW_NU], own[LAW_OWN];
        for (i = 0; i < LAW_NU; i++) v[i] = applied[i] - state->last[i];
        for (i = 0; i < LAW_OWN; i++) own[i] = *law_own(state, i) + law_dot(law_feed[i], v, LAW_NU);
        if (!law_finite(own, LAW_OWN)) return law_ignore(state);
        for (i = 0; i < LAW_OWN; i++) *law_own(state, i) = own[i];
    }
#endif
    for (i = 0; i < LAW_NU; i++) state->last[i] = applied[i];
    state->has_applied = 1;
    return LAW_OK;
}

#if LAW_NX + LAW_NK + LAW_CLIPS > 0
/* Choose the first state, so that a plant away from the origin is not taken for a disturbance. */
static void law_start(const law_state *state, REAL *known, int has_y)
{
    const int told = state->has_applied ? 2 : state->has_setpoint || LAW_IDENTIFIED;
    REAL given[LAW_READ + LAW_NU + LAW_NR + 1];
    int i;

    for (i = 0; i < LAW_READ; i++) {
        const int has = i < LAW_NY ? has_y : state->has_measured;
        given[i] = has ? known[i] : law_dot(law_resting[i], known + LAW_AIM, LAW_NR + 1);
    }
    for (i = 0; i < LAW_NU; i++) given[LAW_READ + i] = state->last[i];
    for (i = 0; i <= LAW_NR; i++) given[LAW_READ + LAW_NU + i] = known[LAW_AIM + i];
    for (i = 0; i < LAW_OWN + LAW_NU; i++) {
        const REAL first = law_dot(law_first[told][i], given, LAW_READ + LAW_NU + LAW_NR + 1);
        if (i < LAW_OWN) known[LAW_READ + i] += first;
        else if (told) known[LAW_LAST + i - LAW_OWN] = first;
    }
}
#endif

/* Work out [u; the next state] from a reading, or from none. Return the status, or -1. */
static int law_decide(law_state *state, const REAL *y, REAL *next)
{
    REAL known[LAW_KNOWN];
    int i, status = y ? LAW_OK : LAW_MISSING;

    for (i = 0; i < LAW_NY; i++) known[i] = y ? y[i] : 0;
#if LAW_ND > 0
    for (i = 0; i < LAW_ND; i++) known[LAW_NY + i] = state->measured[i];
#endif
#if LAW_NX + LAW_NK > 0
    for (i = 0; i < LAW_OWN; i++) known[LAW_READ + i] = *law_own(state, i);
#endif
    for (i = 0; i < LAW_NR; i++) known[LAW_AIM + i] = state->setpoint[i];
    known[LAW_LAST - 1] = 1;
    for (i = 0; i < LAW_NU; i++) known[LAW_LAST + i] = state->last[i];

#if LAW_NX + LAW_NK + LAW_CLIPS > 0
    if (state->stage == 0) law_start(state, known, y != 0);
#endif
    for (i = 0; i < LAW_READ; i++)
        if (i < LAW_NY ? !y : !state->has_measured)
            known[i] = law_dot(law_expected[i], known + LAW_READ, LAW_LAST - LAW_READ);
#if LAW_CLIPS
    for (i = 0; i < LAW_NU; i++) known[LAW_LAST + i] = law_within_range(known[LAW_LAST + i], i);
#endif
#if LAW_GUARDS > 0
    law_govern(known);
#endif
    for (i = 0; i < LAW_NU + LAW_OWN; i++)
        next[i] = law_dot(law_theta[state->stage < LAW_STAGES ? state->stage : 0][i], known, LAW_LAST);
#if LAW_CLIPS
    status |= law_limit(known, next, !state->unplanned);
#endif
    return law_finite(next, LAW_NU + LAW_OWN) ? status : -1;
}

/* @linkage */int law_step(law_state *state, const REAL *y, REAL *u)
{
    REAL next[LAW_NU + LAW_OWN];
    int i, status = law_finite(y, LAW_NY) ? law_decide(state, y, next) : -1;

    if (status < 0) status = law_decide(state, 0, next); /* A reading that overflows is missing. */
    if (status < 0) { /* Even the prediction overflows, so the last control is held. */
        status = LAW_MISSING | LAW_UNFINISHED;
#if LAW_CLIPS
        for (i = 0; i < LAW_NU; i++) state->last[i] = law_within_range(state->last[i], i);
#endif
    } else {
        for (i = 0; i < LAW_NU; i++) state->last[i] = next[i];
#if LAW_NX + LAW_NK > 0
        for (i = 0; i < LAW_OWN; i++) *law_own(state, i) = next[LAW_NU + i];
#endif
        if (state->stage < (LAW_STAGES > 1 ? LAW_STAGES - 1 : 1)) state->stage++;
    }
    for (i = 0; i < LAW_NU; i++) u[i] = state->last[i];
    for (i = 0; i < LAW_NR; i++)
        if (state->setpoint[i] < LAW_GET(law_covered[0][i]) || state->setpoint[i] > LAW_GET(law_covered[1][i]))
            status |= LAW_OUTSIDE;
    status |= state->status;
    state->status = 0;
    return status;
}
