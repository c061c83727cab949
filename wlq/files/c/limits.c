/* The least correction that keeps the predicted path within its limits.
 *
 * The plan z holds the whitened corrections, and then a slack for each limit that may give way.
 * Each row of the tables bounds one signal at one step:
 *
 *     low - give z[slack 0]  <=  free known + forced z  <=  high + give z[slack 1]
 *
 * The shortest such z is found by the dual active-set method of Goldfarb and Idnani. It starts at
 * z = 0 and takes in the most violated bound, letting go of any that no longer pushes. A bound is
 * named 2 row + side, where side 1 is the high one.
 */
typedef struct {
    /* The spare entries keep GCC from a false warning, when the plan has one variable. */
    int count, bound[LAW_PLAN + 1];
    REAL multiplier[LAW_PLAN + 1];
    /* Normal j is basis[j] plus the sum of along[j (j - 1) / 2 + i] basis[i], for i < j. The basis
     * is orthogonal, and is not scaled, which would take square roots. */
    REAL basis[LAW_PLAN + 1][LAW_PLAN], square[LAW_PLAN + 1], along[LAW_PLAN * (LAW_PLAN + 1) / 2];
} law_active;

/* Return by how much a plan passes a bound, given the row's value with no slack. */
static REAL law_excess(int bound, REAL value, const REAL *z)
{
    const int row = bound / 2, side = bound % 2;
    const REAL beyond = side ? value - law_bounds[row][1] : law_bounds[row][0] - value;
    return beyond - law_give[row] * z[law_slack[row][side]];
}

/* Make basis[j] the part of a bound's normal that the first j do not span. */
static void law_orthogonalize(law_active *set, int j, int bound)
{
    const int row = bound / 2, side = bound % 2;
    REAL *rest = set->basis[j], *along = set->along + j * (j - 1) / 2;
    int i, k, pass;

    for (k = 0; k < LAW_PLAN; k++)
        rest[k] = k >= LAW_MOVES ? 0 : side ? law_forced[row][k] : -law_forced[row][k];
    rest[law_slack[row][side]] -= law_give[row];
    for (i = 0; i < j; i++) along[i] = 0;
    for (pass = 0; pass < 2; pass++) /* The second pass takes out the rounding of the first. */
        for (i = 0; i < j; i++) {
            const REAL part = law_dot(set->basis[i], rest, LAW_PLAN) / set->square[i];
            for (k = 0; k < LAW_PLAN; k++) rest[k] -= part * set->basis[i][k];
            along[i] += part;
        }
    set->square[j] = law_dot(rest, rest, LAW_PLAN);
}

static void law_release(law_active *set, int j)
{
    for (set->count--; j < set->count; j++) {
        set->bound[j] = set->bound[j + 1];
        set->multiplier[j] = set->multiplier[j + 1];
        law_orthogonalize(set, j, set->bound[j]);
    }
}

/* Return the bound that is passed most, by more than the tolerance, or -1. */
static int law_worst(const law_active *set, const REAL *path, const REAL *z, REAL tolerance)
{
    int row, bound, j, worst = -1;
    for (row = 0; row < LAW_ROWS; row++) {
        const REAL value = path[row] + law_dot(law_forced[row], z, LAW_MOVES);
        for (bound = 2 * row; bound < 2 * row + 2; bound++) {
            const REAL excess = law_excess(bound, value, z);
            if (!(excess > tolerance)) continue;
            for (j = 0; j < set->count && set->bound[j] != bound; j++) {}
            if (j == set->count) worst = bound, tolerance = excess;
        }
    }
    return worst;
}

/* Improve the plan z in at most LAW_ITERATIONS steps, and tell whether it is the best. */
static int law_plan(law_active *set, const REAL *path, REAL tolerance, REAL *z)
{
    REAL rate[LAW_PLAN], multiplier = 0;
    int iteration, i, j, bound = -1;

    for (iteration = 0; iteration < LAW_ITERATIONS; iteration++) {
        const int count = set->count;
        int released = -1, is_new;
        REAL length = LAW_HUGE;

        if (bound < 0) bound = law_worst(set, path, z, tolerance), multiplier = 0;
        if (bound < 0) return 1;

        /* Moving z along -basis[count] keeps the active bounds, whose multipliers fall at `rate`. */
        law_orthogonalize(set, count, bound);
        for (i = count - 1; i >= 0; i--) {
            rate[i] = set->along[count * (count - 1) / 2 + i];
            for (j = i + 1; j < count; j++) rate[i] -= set->along[j * (j - 1) / 2 + i] * rate[j];
        }
        is_new = count < LAW_PLAN && set->square[count] > LAW_DEPENDENT;
        if (is_new) {
            const REAL value = path[bound / 2] + law_dot(law_forced[bound / 2], z, LAW_MOVES);
            length = law_excess(bound, value, z) / set->square[count];
        }
        for (i = 0; i < count; i++)
            if (rate[i] > 0 && set->multiplier[i] < length * rate[i])
                length = set->multiplier[i] / rate[i], released = i;
        if (!is_new && released < 0) return 0;

        for (i = 0; is_new && i < LAW_PLAN; i++) z[i] -= length * set->basis[count][i];
        for (i = 0; i < count; i++) set->multiplier[i] -= length * rate[i];
        multiplier += length;
        if (released >= 0) {
            law_release(set, released);
        } else {
            set->bound[count] = bound, set->multiplier[count] = multiplier;
            set->count++, bound = -1;
        }
    }
    return 0;
}

/* Find the present correction v, and return the status. */
static int law_correction(const REAL *known, REAL *v, signed char *side)
{
    law_active set;
    REAL path[LAW_ROWS], z[LAW_PLAN], largest = 0;
    int i, status = LAW_OK;

    for (i = 0; i < LAW_ROWS; i++) {
        path[i] = law_dot(law_free[i], known, LAW_KNOWN);
        if (path[i] - law_bounds[i][1] > largest) largest = path[i] - law_bounds[i][1];
        if (law_bounds[i][0] - path[i] > largest) largest = law_bounds[i][0] - path[i];
    }
    set.count = 0;
    for (i = 0; i < LAW_PLAN; i++) z[i] = 0;
    if (largest >= LAW_FARTHEST) /* So far out, rounding hides the hard limits. The law is clipped. */
        status = LAW_UNFINISHED;
    else if (largest > 0 && !law_plan(&set, path, law_clipped(LAW_TOLERANCE * largest, 0, LAW_MOST_EXCESS), z))
        status = LAW_UNFINISHED;

    for (i = 0; i < LAW_NU; i++) v[i] = law_dot(law_whitened[i], z, LAW_NU);
    for (i = 0; i < set.count; i++) { /* A control that is held back sits exactly on its limit. */
        const int held = law_holds[set.bound[i] / 2];
        if (held >= 0) side[held] = (signed char)(set.bound[i] % 2 ? 1 : -1);
    }
    return status;
}
