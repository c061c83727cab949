/* Run law.c on x+ = A x + B u + w and y = C x, from the numbers on the standard input. */
#include <stdio.h>

#include "law.h"

static double next(void)
{
    double value = 0;
    return fread(&value, sizeof value, 1, stdin) ? value : 0;
}

int main(void)
{
    double A[N][N + LAW_NU], C[LAW_NY][N], x[N], later[N];
    law_state state;
    int i, j, t, status;

    for (i = 0; i < N; i++) for (j = 0; j < N + LAW_NU; j++) A[i][j] = next();
    for (i = 0; i < LAW_NY; i++) for (j = 0; j < N; j++) C[i][j] = next();
    for (i = 0; i < N; i++) x[i] = next();
    law_reset(&state);
    for (t = 0; t < STEPS; t++) {
        REAL y[LAW_NY], u[LAW_NU], setpoint[LAW_NR];
        const double fault = next();
        for (i = 0; i < LAW_NR; i++) setpoint[i] = (REAL)next();
        for (i = 0; i < LAW_NY; i++) {
            double sum = fault;
            for (j = 0; j < N; j++) sum += C[i][j] * x[j];
            y[i] = (REAL)sum;
        }
        law_set_setpoint(&state, setpoint);
        status = law_step(&state, y, u);
        printf("%d", status);
        for (i = 0; i < LAW_NU; i++) printf(" %.17g", (double)u[i]);
        printf("\n");
        for (i = 0; i < N; i++) {
            later[i] = next();
            for (j = 0; j < N + LAW_NU; j++) later[i] += A[i][j] * (j < N ? x[j] : (double)u[j - N]);
        }
        for (i = 0; i < N; i++) x[i] = later[i];
    }
    return 0;
}
