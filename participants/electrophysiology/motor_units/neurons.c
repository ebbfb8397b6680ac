/* Motor neurons that fire whenever their rates have added up to one more interval. See neurons.py. */

#include <math.h>

typedef struct {
    double threshold, lowest, highest, gain, floor;
    double adaptation, cycles, due;
    const double *intervals;
    long fired;
    double *times;
    double above, rate; /* the last that `rate_at` was asked for */
} Neuron;

static inline double rate_at(Neuron *neuron, const double above)
{
    if (above != neuron->above) {
        const double unbounded = neuron->lowest + neuron->gain * (above > 0 ? above : 0);
        const double rate = unbounded < neuron->highest ? unbounded : neuron->highest;
        neuron->above = above, neuron->rate = (rate - neuron->adaptation * (rate - neuron->floor)) * TICK / 1000;
    }
    return neuron->rate;
}

static inline void fire(Neuron *neuron, const double time)
{
    neuron->times[neuron->fired] = time;
    neuron->due += neuron->intervals[neuron->fired++];
}

/* From one tick to a later one, between which the rate is linear. */
static inline void integrate(
    Neuron *neuron, const double start, const double stop, const double first, const double last, const double input)
{
    const double rate = input * rate_at(neuron, first), later = input * rate_at(neuron, last);
    const double cycles = (stop - start) * (rate + later) / 2;
    if (first >= 0 && neuron->due <= neuron->cycles) {
        neuron->due = neuron->cycles;
        fire(neuron, start);
    }
    while (first >= 0 && last >= 0 && neuron->due < neuron->cycles + cycles) {
        const double due = neuron->due - neuron->cycles, slope = (later - rate) / (stop - start);
        const double whole = floor(2 * due / (rate + sqrt(fmax(rate * rate + 2 * slope * due, 0))));
        fire(neuron, start + whole + (due - whole * (rate + slope * whole / 2)) / (rate + slope * (whole + 0.5)));
    }
    neuron->cycles += cycles;
}

/* One unit, from the first tick to the last. */
static inline void through(
    Neuron *neuron, const long spans, const double *ticks, const double *excitations, const double *inputs)
{
    const double saturation = (neuron->highest - neuron->lowest) / neuron->gain;
    for (long s = 0; s < spans; s++) {
        const double first = excitations[s] - neuron->threshold, last = excitations[s + 1] - neuron->threshold;
        double start = ticks[s], above = first;
        for (int k = 0; k < 2; k++) { /* the rate bends at the threshold, and where it saturates */
            const double bend = (k == (last > first)) * saturation;
            if ((first >= bend) == (last >= bend))
                continue;
            const double slope = (last - first) / (ticks[s + 1] - ticks[s]), before = ticks[s] + floor((bend - first) / slope);
            for (double stop = before - 1; stop <= before + 2 && stop < ticks[s + 1]; stop++)
                if (stop > start) {
                    const double next = first + slope * (stop - ticks[s]);
                    integrate(neuron, start, stop, above, next, inputs[s]);
                    start = stop, above = next;
                }
        }
        integrate(neuron, start, ticks[s + 1], above, last, inputs[s]);
    }
}

/* A pool's excitation is linear between the `ticks`, and has one factor of `inputs` in each of these spans. A row of
 * `coding` begins a Neuron, with rates in Hz, and one of `phases` has its cycles so far and at its next firing.
 * `intervals` is (units, room), and `used` counts those that
 * each unit has had. The `times` come unit after unit, with their `counts`. */
void advance(
    const long spans, const double *ticks, const double *excitations, const double *inputs, const long units,
    const long *pools, const double (*coding)[5], const double *adaptations, double (*phases)[2], const long room,
    const double *intervals, long *used, long *counts, double *times)
{
    for (long u = 0; u < units; u++) {
        const double *row = coding[u];
        Neuron neuron = {
            row[0], row[1], row[2], row[3], row[4], adaptations[u], phases[u][0], phases[u][1],
            intervals + u * room + used[u], 0, times, NAN, 0};
        through(&neuron, spans, ticks, excitations + pools[u] * (spans + 1), inputs + pools[u] * spans);
        phases[u][0] = neuron.cycles, phases[u][1] = neuron.due;
        used[u] += counts[u] = neuron.fired;
        times += neuron.fired;
    }
}
