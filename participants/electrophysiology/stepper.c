/* Sums over firings, for the block of `samples` that follows the `done` ones. Times are in samples. See stepper.py. */

#include <math.h>
#include <stdint.h>

#define TAPS 6
#define EACH for (int e = 0; e < WIDTH; e++)

typedef struct {
    double address, place, end, weight, speed, tail;
} Potential;

typedef struct {
    double unit, place, peak, time;
} Twitch;

/* Of exp(-t/T) and (t/T) exp(-t/T) over a unit's twitches, with the factors that advance them for its last T. */
typedef struct {
    double x, y, decay, rise;
} Sums;

/* Lagrange's polynomial gives the values between those of the potential. Its taps are the same for all samples. */
static inline void add_rested(
    const long length, const float *potential, const double start, const double weight, const long done,
    const long samples, float *restrict block)
{
    const long first = (long)ceil(start) - done;
    const double offset = (ceil(start) - start) * OVERSAMPLING, between = offset - floor(offset) + TAPS / 2 - 1;
    float taps[TAPS];
    for (int k = 0; k < TAPS; k++) {
        double tap = weight;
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
            EACH {
                float sum = 0;
#pragma GCC unroll 6
                for (int k = 0; k < TAPS; k++)
                    sum += taps[k] * in[k * WIDTH + e];
                out[e] += sum;
            }
        } else
            for (long k = row < 0 ? -row : 0; k < TAPS && row + k < length; k++)
                EACH out[e] += taps[k] * potential[(row + k) * WIDTH + e];
    }
}

/* The potential plays more slowly, linear between its values, and each value fades with the tail's mean delay. */
static inline void add_tired(
    const long length, const long delay, const float *potential, const Potential *firing, const long done,
    const long samples, float *restrict block)
{
    const float kept = firing->tail / (1 + firing->tail), weight = firing->weight * (1 - kept);
    const long last = (long)fmin(ceil(firing->end) - done, samples);
    float value[WIDTH] = {0};
    const double remembered = 16 * (1 + firing->tail); /* earlier values have faded to round-off */
    for (long n = (long)ceil(fmax(firing->place - delay - done, -remembered)); n < last; n++) {
        const double place = OVERSAMPLING * (delay + firing->speed * (done + n - firing->place));
        const long row = place < length - 1 ? (long)place : 0;
        const float gain = place < length - 1 ? weight : 0, late = gain * (float)(place - row), early = gain - late;
        const float *restrict in = potential + row * WIDTH;
        EACH value[e] = kept * value[e] + early * in[e] + late * in[WIDTH + e];
        if (n >= 0)
            EACH block[n * WIDTH + e] += value[e];
    }
}

/* A potential is (length, WIDTH), with OVERSAMPLING values a sample and `delay` samples before the firing. */
void add_potentials(
    const long length, const long delay, const long count, const Potential *firings, const long done,
    const long samples, float *restrict block)
{
    for (const Potential *firing = firings; firing < firings + count; firing++) {
        const float *potential = (const float *)(uintptr_t)firing->address;
        if (firing->speed == 1 && firing->tail == 0)
            add_rested(length, potential, firing->place - delay, firing->weight, done, samples, block);
        else
            add_tired(length, delay, potential, firing, done, samples, block);
    }
}

/* The twitches come unit after unit. `forces` is (muscles, samples). */
void add_twitches(
    const long units, const long *muscles, Sums *sums, const long count, const Twitch *twitches, const long done,
    const long samples, double *restrict forces)
{
    const Twitch *next = twitches, *stop = twitches + count;
    for (long unit = 0; unit < units; unit++) {
        double *restrict force = forces + muscles[unit] * samples;
        Sums s = sums[unit];
        for (long n = 0; n < samples;) {
            const long due = next < stop && next->unit == unit ? (long)ceil(next->place) - done : samples;
            const long until = due < n ? n : due < samples ? due : samples - 1;
            for (; n <= until && s.x > 0; n++) {
                s.y = s.decay * s.y + s.rise * s.x;
                s.x *= s.decay;
                force[n] += s.y;
                if (s.x < 1e-30) /* it has faded, and needs no more work */
                    s.x = s.y = 0;
            }
            n = until + 1;
            for (; next < stop && next->unit == unit && next->place <= done + until; next++) {
                const double age = (done + until - next->place) / next->time, left = next->peak * exp(1 - age);
                s.x += left;
                s.y += age * left;
                force[until] += age * left;
                s.decay = exp(-1 / next->time);
                s.rise = s.decay / next->time;
            }
        }
        while (next < stop && next->unit == unit)
            next++;
        sums[unit] = s;
    }
}
