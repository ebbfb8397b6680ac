/* Sums twitches over the block of `samples` that follows the `done` ones. Times are in samples. See stepper.py. */

#include <math.h>

typedef struct {
    double unit, place, peak, time;
} Twitch;

/* Of exp(-t/T) and (t/T) exp(-t/T) over a unit's twitches, with the factors that advance them for its last T. */
typedef struct {
    double x, y, decay, rise;
} Sums;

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
