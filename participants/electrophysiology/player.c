/* Sums potentials over the block of `samples` that follows the `done` ones. Times are in samples. See player.py. */

#include <math.h>
#include <stdint.h>

#define TAPS 6
#define CACHE_LINE 64
#define ROW (WIDTH * (int)sizeof(float))
#define EACH for (int e = 0; e < WIDTH; e++)

typedef struct {
    double address, place, end, weight, speed, tail;
} Potential;

/* In short blocks, most of the time goes to waiting for memory. An address beyond a table does no harm. */
static inline void prefetch(const uintptr_t address, const long row, const int rows)
{
    for (int byte = 0; byte + CACHE_LINE <= rows * ROW; byte += CACHE_LINE)
        __builtin_prefetch((const void *)(address + row * ROW + byte), 0, 1);
}

/* A single channel is vectorised along the time. The next firing reads at `coming`, or 0 if that is cached. */
static inline void add_whole(
    const long samples, const float *taps, const float *restrict in, const uintptr_t coming, float *restrict out)
{
    for (long n = 0; n < samples; n++) {
        if (coming)
            prefetch(coming, n * OVERSAMPLING, OVERSAMPLING);
        EACH {
            float sum = 0;
#pragma GCC unroll 6
            for (int k = 0; k < TAPS; k++)
                sum += taps[k] * in[(n * OVERSAMPLING + k) * WIDTH + e];
            out[n * WIDTH + e] += sum;
        }
    }
}

/* Lagrange's polynomial gives the values between those of the potential. Its taps are the same for all samples. */
static inline void add_rested(
    const long length, const float *potential, const double start, const double weight, const long done,
    const long samples, const uintptr_t coming, float *restrict block)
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
    /* Sample n begins at this row, and OVERSAMPLING n further. Up to `whole`, its last tap lies in the potential. */
    const long row_0 = (long)offset - first * OVERSAMPLING - (TAPS / 2 - 1);
    const long whole = (long)fmin(floor((double)(length - TAPS - row_0) / OVERSAMPLING) + 1, samples);
    for (long n = first < 0 ? 0 : first; n < samples && row_0 + n * OVERSAMPLING < length;) {
        const long row = row_0 + n * OVERSAMPLING;
        if (row >= 0 && n < whole) {
            add_whole(whole - n, taps, potential + row * WIDTH, coming, block + n * WIDTH);
            n = whole;
        } else {
            for (long k = row < 0 ? -row : 0; k < TAPS && row + k < length; k++)
                EACH block[n * WIDTH + e] += taps[k] * potential[(row + k) * WIDTH + e];
            n++;
        }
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
    const double remembered = 17 / log1p(1 / firing->tail); /* earlier values have faded to round-off */
    for (long n = (long)ceil(fmax(firing->place - delay - done, -remembered)); n < last; n++) {
        const double place = OVERSAMPLING * (delay + firing->speed * (done + n - firing->place));
        const long row = place < length - 1 ? (long)place : 0;
        const float gain = place < length - 1 ? weight : 0, late = gain * (float)(place - row), early = gain - late;
        const float *restrict in = potential + row * WIDTH;
        prefetch((uintptr_t)potential, (long)(place + 4 * OVERSAMPLING * firing->speed), 2);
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
        const Potential *next = firing + (firing + 1 < firings + count);
        const long row = (long)fmax(OVERSAMPLING * (delay + done - next->place) - TAPS / 2, 0);
        const uintptr_t coming = next->address == firing->address ? 0 : (uintptr_t)next->address + row * ROW;
        if (firing->speed == 1 && firing->tail == 0)
            add_rested(length, potential, firing->place - delay, firing->weight, done, samples, coming, block);
        else
            add_tired(length, delay, potential, firing, done, samples, block);
    }
}
