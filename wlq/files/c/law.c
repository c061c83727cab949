/* @settings */

/* All that a step knows is one vector: [y; measured; xc; kept; set point; 1; the last u], and then,
 * with a preview, the change from each row of the profile to the next. */
enum {
    LAW_READ = LAW_NY + LAW_ND,
    LAW_OWN = LAW_NX + LAW_NK,
    LAW_AIM = LAW_READ + LAW_OWN,
    LAW_LAST = LAW_AIM + LAW_NR + 1,
    LAW_CHANGES = LAW_LAST + LAW_NU,
    LAW_LATER = (LAW_PREVIEW - 1) * LAW_NR,
    LAW_KNOWN = LAW_CHANGES + LAW_LATER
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

/* Tell whether a value of [y; measured] is one that its sensor can give. */
static int law_valid(REAL value, int i)
{
#if LAW_RANGED
    if (!(LAW_GET(law_sensors[0][i]) <= value && value <= LAW_GET(law_sensors[1][i]))) return 0;
#else
    (void)i;
#endif
    return value - value == 0;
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
            const REAL value = law_dot(law_steady[row], known, LAW_CHANGES);
            const REAL excess = value - law_clipped(value, law_allowed[row][0], law_allowed[row][1]);
            for (i = 0; i < LAW_NR; i++) known[LAW_AIM + i] -= excess * law_towards[row][i];
            acts |= excess != 0;
        }
}
#endif

#if LAW_PREVIEW > 1
/* Steer to the present set point plus a weighted sum of the profile's changes. */
static void law_lead(const law_state *state, REAL *known)
{
    REAL after[LAW_NR] = {0};
    int row, i;
    for (row = LAW_PREVIEW - 1; row >= 0; row--) {
        for (i = 0; i < LAW_NR; i++) known[LAW_AIM + i] = state->setpoint[row * LAW_NR + i];
#if LAW_GUARDS > 0
        law_govern(known);
#endif
        for (i = 0; i < LAW_NR; i++) {
            if (row < LAW_PREVIEW - 1) known[LAW_CHANGES + row * LAW_NR + i] = after[i] - known[LAW_AIM + i];
            after[i] = known[LAW_AIM + i];
        }
    }
    for (i = 0; i < LAW_NR; i++) known[LAW_AIM + i] += law_dot(law_preview[i], known + LAW_CHANGES, LAW_LATER);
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
    state->has_setpoint = state->has_applied = state->status = 0;
    state->unplanned = 0;
#if LAW_NX + LAW_NK > 0
    for (i = 0; i < LAW_OWN; i++) *law_own(state, i) = 0;
#endif
#if LAW_ND > 0
    for (i = 0; i < LAW_ND; i++) state->measured[i] = state->has_measured[i] = 0;
#endif
    for (i = 0; i < LAW_PREVIEW * LAW_NR; i++) state->setpoint[i] = 0;
    for (i = 0; i < LAW_NU; i++) state->last[i] = LAW_GET(law_idle[i]);
}

static int law_ignore(law_state *state)
{
    state->status = LAW_IGNORED;
    return LAW_IGNORED;
}

/* @linkage */int law_set_profile(law_state *state, const REAL *rows, int count)
{
    const int used = count < LAW_PREVIEW ? count : LAW_PREVIEW;
    int row, i;
    if (!LAW_TRACKS || count < 1 || !law_finite(rows, used * LAW_NR)) return law_ignore(state);
    for (row = 0; row < LAW_PREVIEW; row++) {
        const REAL *given = rows + (row < used ? row : used - 1) * LAW_NR;
        for (i = 0; i < LAW_NR; i++) state->setpoint[row * LAW_NR + i] = given[i] - LAW_GET(law_default[i]);
    }
    state->has_setpoint = 1;
    return LAW_OK;
}

#if !LAW_LOCAL
int law_set_setpoint(law_state *state, const REAL *setpoint)
{
    return law_set_profile(state, setpoint, 1);
}
#endif

/* @linkage */int law_set_measured(law_state *state, const REAL *measured)
{
    int status = LAW_OK;
#if LAW_ND > 0
    int i;
    for (i = 0; i < LAW_ND; i++) {
        state->has_measured[i] = measured && law_valid(measured[i], LAW_NY + i);
        if (state->has_measured[i]) state->measured[i] = measured[i];
        else status = law_ignore(state);
    }
#else
    (void)state, (void)measured;
#endif
    return status;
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
static void law_start(const law_state *state, REAL *known, const unsigned char *has)
{
    const int told = state->has_applied ? 2 : state->has_setpoint || LAW_IDENTIFIED;
    REAL given[LAW_READ + LAW_NU + LAW_NR + 1];
    int i;

    for (i = 0; i < LAW_READ; i++)
        given[i] = has[i] ? known[i] : law_dot(law_resting[i], known + LAW_AIM, LAW_NR + 1);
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
    unsigned char has[LAW_READ];
    int i, lost = 0, status = LAW_OK;

    for (i = 0; i < LAW_NY; i++) {
        has[i] = y && law_valid(y[i], i);
        if (has[i]) known[i] = y[i];
        else status |= LAW_MISSING | LAW_SENSOR(i), lost++;
    }
    if (lost == LAW_NY) status = LAW_MISSING;
#if LAW_ND > 0
    for (i = 0; i < LAW_ND; i++) known[LAW_NY + i] = state->measured[i], has[LAW_NY + i] = state->has_measured[i];
#endif
#if LAW_NX + LAW_NK > 0
    for (i = 0; i < LAW_OWN; i++) known[LAW_READ + i] = *law_own(state, i);
#endif
    for (i = 0; i < LAW_NR; i++) known[LAW_AIM + i] = state->setpoint[i];
    known[LAW_LAST - 1] = 1;
    for (i = 0; i < LAW_NU; i++) known[LAW_LAST + i] = state->last[i];

#if LAW_NX + LAW_NK + LAW_CLIPS > 0
    if (state->stage == 0) law_start(state, known, has);
#endif
    for (i = 0; i < LAW_READ; i++)
        if (!has[i]) known[i] = law_dot(law_expected[i], known + LAW_READ, LAW_LAST - LAW_READ);
#if LAW_CLIPS
    for (i = 0; i < LAW_NU; i++) known[LAW_LAST + i] = law_within_range(known[LAW_LAST + i], i);
#endif
#if LAW_PREVIEW > 1
    law_lead(state, known);
#elif LAW_GUARDS > 0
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
    int i, status = law_decide(state, y, next);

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
#if LAW_PREVIEW > 1
    for (i = 0; i < LAW_LATER; i++) state->setpoint[i] = state->setpoint[i + LAW_NR];
#endif
    status |= state->status;
    state->status = 0;
    return status;
}
