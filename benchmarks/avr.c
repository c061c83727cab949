/* Close the loop between the exported heater.c and a plant, on a simulated Arduino Uno.
 * Each step sends the bits of the set point, the reading and the control, and then its cycles. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <stdlib.h>
#include <string.h>

#include "heater.h"

static void put(char c)
{
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = c;
}

static void send(float value)
{
    unsigned long bits;
    memcpy(&bits, &value, sizeof bits);
    put('x');
    for (int shift = 28; shift >= 0; shift -= 4) put("0123456789abcdef"[bits >> shift & 15]);
}

int main(void)
{
    static heater_state state;
    float element = 21, sensor = 21;

    UCSR0B = _BV(TXEN0);
    TCCR1B = _BV(CS11); /* The timer counts every eighth cycle. */
    heater_reset(&state);
    for (int t = 0; t < 1800; t++) {
        const float setpoint = t < 600 ? 50 : t < 1200 ? 40 : 60;
        const float y = sensor + (float)(rand() % 33 - 16) / 100;
        float u;
        heater_set_setpoint(&state, &setpoint);
        TCNT1 = 0;
        heater_step(&state, &y, &u);
        const float cycles = 8.0f * TCNT1;
        send(setpoint), send(y), send(u), send(cycles), put('\n');
        sensor += (element - sensor) / 140;
        element += (21 - element + 0.62f * u) / 18;
    }
    cli();
    sleep_mode(); /* This ends the simulation. */
}
