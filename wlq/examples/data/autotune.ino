// Test a heater, and print a log that `wlq identify` reads. Write test.c and test.h beside this with
//
//   wlq experiment --controls power 0 100 --outputs temperature 40 50 --dt 1 --start 0 --target avr --output test.c
//
// The pins are those of a heater on 3 and a TMP36 on A0. Change the two functions to suit your rig.
// This is no safety interlock.
#include "test.h"

#ifndef SIMULATED
void apply(const float *u) { analogWrite(3, round(2.55 * u[0])); }

void measure(float *y) {
  long sum = 0;
  for (int i = 0; i < 16; i++) sum += analogRead(A0);
  y[0] = (sum / 16.0 * 5000 / 1024 - 500) / 10;
}
#else  // Two lags, with no wait between the steps, to try the sketch without a rig.
float element = 21, sensor = 21;

void apply(const float *u) {
  element += (21 + 0.6 * u[0] - element) / 20;
  sensor += (element - sensor) / 140;
}

void measure(float *y) { y[0] = sensor + random(-100, 101) / 1000.0; }
#endif

test_state state;
unsigned long row = 0, begun;
bool ended = false;

void setup() {
  Serial.begin(115200);
  Serial.println(F(TEST_HEADER));
  test_reset(&state);
  begun = millis();
}

void loop() {
  float y[TEST_NY], u[TEST_NU];
  if (ended) return;
#ifndef SIMULATED
  if (millis() - begun < row * (1000 * TEST_DT)) return;
#endif
  measure(y);
  const int phase = test_step(&state, y, u);
  apply(u);

  Serial.print(row++ * TEST_DT, 3);
  for (int j = 0; j < TEST_NU + TEST_NY; j++) {
    Serial.print(',');
    Serial.print(j < TEST_NU ? u[j] : y[j - TEST_NU], 3);
  }
  Serial.println();

  ended = phase >= TEST_ENOUGH;
  if (ended) {
    Serial.print(phase == TEST_ENOUGH ? F("# The log is enough for a design. Phase ") : F("# Stopped early. See test.h for phase "));
    Serial.println(phase);
  }
}
