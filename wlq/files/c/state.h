/* @sizes */

typedef struct {
    long stage;
#if LAW_NX > 0
    REAL xc[LAW_NX];
#endif
    REAL last[LAW_NU]; /* The last control, from which any rate limit counts. */
#if LAW_NK > 0
    REAL kept[LAW_NK]; /* A prediction, for when a reading is missing. */
#endif
    REAL setpoint[LAW_PREVIEW * LAW_NR]; /* Less its default, in a row for each step from now on. */
#if LAW_ND > 0
    REAL measured[LAW_ND];
    unsigned char has_measured[LAW_ND];
#endif
    unsigned char has_setpoint, has_applied, status;
    unsigned char unplanned; /* A schedule sets this while it has no use for the plan. */
} law_state;
