/* Close the loop between the exported heater.c and a plant, on an emulated Cortex-M4.
 * It prints the set point, the reading, the control and the status of each step. */
#include <stdio.h>
#include <stdlib.h>

#include "heater.h"

extern void _start(void);

static void reset(void)
{
    *(volatile unsigned long *)0xE000ED88 |= 0xFul << 20; /* Switch the floating-point unit on. */
    _start();
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {
    (void (*)(void))0x20400000, reset};

int main(void)
{
    static const float setpoints[] = {50, 40, 60};
    float element = 21, sensor = 21;
    heater_state state;

    heater_reset(&state);
    printf("%u\n", (unsigned)sizeof state);
    for (int t = 0; t < 1800; t++) {
        const float y = sensor + (float)(rand() % 33 - 16) / 100;
        float u;
        heater_set_setpoint(&state, &setpoints[t / 600]);
        const int status = heater_step(&state, &y, &u);
        printf("%g %.9g %.9g %d\n", (double)setpoints[t / 600], (double)y, (double)u, status);
        sensor += (element - sensor) / 140;
        element += (21 - element + 0.62f * u) / 18;
    }
    return 0;
}
