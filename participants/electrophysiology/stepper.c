/* Sums over firings, for one block of samples. See stepper.py. */

#include <math.h>

#define TAPS 6

/* Add a (length, WIDTH) potential with OVERSAMPLING values a sample at each of some `places`, given in samples
 * from the start of the (samples, WIDTH) block. Lagrange's polynomial gives the values in between. */
void add_potentials(
    const long length, const float *potential, const long firings, const double *places, const double *weights,
    const long samples, float *restrict block)
{
    for (long f = 0; f < firings; f++) {
        const long first = (long)ceil(places[f]);
        const double offset = (first - places[f]) * OVERSAMPLING, between = offset - floor(offset) + TAPS / 2 - 1;
        float taps[TAPS];
        for (int k = 0; k < TAPS; k++) {
            double tap = weights[f];
            for (int j = 0; j < TAPS; j++)
                tap *= j == k ? 1 : (between - j) / (k - j);
            taps[k] = tap;
        }
        for (long n = first < 0 ? 0 : first; n < samples; n++) {
            const long row = (long)offset + (n - first) * OVERSAMPLING - (TAPS / 2 - 1);
            float *restrict out = block + n * WIDTH;
            if (row >= length)
                break;
            if (row >= 0 && row + TAPS <= length) {
                const float *restrict in = potential + row * WIDTH;
                for (int e = 0; e < WIDTH; e++) {
                    float sum = 0;
#pragma GCC unroll 6
                    for (int k = 0; k < TAPS; k++)
                        sum += taps[k] * in[k * WIDTH + e];
                    out[e] += sum;
                }
            } else
                for (long k = row < 0 ? -row : 0; k < TAPS && row + k < length; k++)
                    for (int e = 0; e < WIDTH; e++)
                        out[e] += taps[k] * potential[(row + k) * WIDTH + e];
        }
    }
}

/* Add twitches that take `time` samples to peak. `state` holds the sums of exp(-t/T) and (t/T) exp(-t/T) over the
 * earlier ones, at the sample before the block. */
void add_twitches(
    const double time, const long firings, const double *places, const double *peaks, double *state,
    const long samples, double *restrict force)
{
    const double decay = exp(-1 / time), rise = decay / time;
    double x = state[0], y = state[1];
    for (long n = 0, f = 0; n < samples; n++) {
        y = decay * y + rise * x;
        x *= decay;
        for (; f < firings && places[f] <= n; f++) {
            const double age = (n - places[f]) / time, left = peaks[f] * exp(1 - age);
            x += left;
            y += age * left;
        }
        if (x < 1e-100) /* subnormal numbers are slow */
            x = y = 0;
        force[n] += y;
    }
    state[0] = x;
    state[1] = y;
}
