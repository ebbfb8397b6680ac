"""Needles: one fibre against its closed form, a contact at the skin, and a biceps in health and disease."""

from typing import Any

import numpy as np
from scipy import signal, stats

import myocouple
from adapter.arrays import Floats
from benchmarks.validation.report import Report, percent
from myocouple.recording.spectra import median_frequency, power_spectrum

ALONG, ACROSS, INSIDE, DIAMETER = 3.3, 0.63, 10.1, 55e-4
"""The conductivities of Andreassen and Rosenfalck (1980) in mS/cm, and a fibre's diameter in cm."""
ONE_ELECTRODE = {"electrodes": {"rows": 1, "columns": 1}}
CYLINDER = ONE_ELECTRODE | {
    "limb.geometry": {"shape": "cylinder", "length": 16, "radii": {"muscle": 4}},
    "limb.sigma": {"muscle": [ALONG, ACROSS]},
}
BOX = ONE_ELECTRODE | {
    "muscle": {
        "geometry": {"shape": "box", "size": [4, 4, 8]},
        "sigma_e": [ALONG, ACROSS],
        "cell_length": 0.1,
    },
    "units.largest_sum": 1e-6,
    "fat.thickness": 0,
}
_PLACES = 4 * np.sinh(np.linspace(-6, 6, 1201)) / np.sinh(6)
BICEPS = {
    "preset": "human-2",
    "limb": {"geometry": "upper-arm", "muscles": {"brachialis": {"synergist": False}}},
    "firing": {"drive": 0.1, "drive_is": "force"},
    "recording.noise": 0.0035,
    "needles": [
        {"name": f"site {number}", "entry": [along, across], "depth": depth, "band": [20, 2000]}
        for number, (along, across, depth) in enumerate(
            (along, across, depth)
            for along in (0.6, 0.4)
            for across in (0.47, 0.53)
            for depth in (0.5, 0.9, 1.3)
        )
    ],
} | ONE_ELECTRODE
CONDITIONS = {"healthy": {}} | {
    kind: {"units.disease": {"kind": kind, "severity": 0.6}} for kind in ("myopathy", "neuropathy")
}


def fibre_potential(lead_field: Floats, diameter: float = DIAMETER) -> Floats:
    """In uV, of Rosenfalck's wave as its front moves along a lead field that is given at `_PLACES`."""
    behind = (10 * (np.arange(-1.5, 2.5, 0.002)[:, None] - (_PLACES[1:] + _PLACES[:-1]) / 2)).clip(0)
    slopes = -960 * (3 * behind**2 - behind**3) * np.exp(-behind)
    return -1000 * INSIDE * np.pi * diameter**2 / 4 * slopes @ np.diff(lead_field)


def unbounded(distance: float) -> Floats:
    """The lead field along a fibre at some cm from a point."""
    return 1 / (4 * np.pi * ACROSS * np.sqrt(distance**2 * ALONG / ACROSS + _PLACES**2))


def along_fibre(field: myocouple.LeadField, column: int, offset: list[float]) -> Floats:
    """That of a channel, along a fibre that passes it at an offset."""
    return field(field.positions[column] + offset + np.outer(_PLACES, [0, 0, 1]))[:, column]


def near_potentials(made: myocouple.Recording, count: int = 20) -> dict[str, Floats]:
    """As a clinician gathers them: site after site, those of firing units that are sharp and loud enough."""
    fires, found = np.array([len(times) > 0 for times in made.firings]), []
    for needle in made.needles:
        measures = made.muap_measures(needle.channel)
        is_near = fires & (measures["amplitude"] >= 0.05) & (measures["rise_time"] <= 0.5)
        found.append({name: values[is_near] for name, values in measures.items()})
    return {name: np.concatenate([own[name] for own in found])[:count] for name in found[0]}


def largest_potentials(made: myocouple.Recording, count: int = 20) -> dict[str, Floats]:
    """At each site, of all units. These include the last ones, which fire only in a strong contraction."""
    sites = [made.muap_measures(needle.channel) for needle in made.needles]
    return {
        name: np.concatenate([own[name][np.argsort(-own["amplitude"])[:count]] for own in sites])
        for name in sites[0]
    }


def interference(emg: Floats, rate: float) -> list[float]:
    """The RMS in uV, the median frequency, the kurtosis, the spikes a second, and their median size in mV.

    A spike exceeds four times the noise, which is the median of the sizes over 0.6745, and takes 5 ms.
    """
    half = round(0.0025 * rate)
    peaks = signal.find_peaks(np.abs(emg), 4 * np.median(np.abs(emg)) / 0.6745, distance=2 * half)[0]
    sizes = [np.ptp(emg[max(peak - half, 0) : peak + half]) for peak in peaks]
    frequency = median_frequency(*power_spectrum(emg[:, None], rate, 0.25))[0]
    kurtosis = stats.kurtosis(emg, fisher=False)
    return [1000 * emg.std(), frequency, kurtosis, len(peaks) * rate / len(emg), np.median(sizes or [np.nan])]


def main(report: Report) -> None:
    _single_fibre(report)
    _raised_to_the_skin(report)
    _biceps(report)


def _single_fibre(report: Report) -> None:
    distances = 0.01, 0.05, 0.1
    report.table("a fibre, uV from peak to peak", *(f"{10 * r:g} mm" for r in distances))
    report.row("unbounded", *(f"{np.ptp(fibre_potential(unbounded(r))):.4g}" for r in distances))
    depths = 2, 0.3, 0.1, 0.02
    needles = [{"name": str(x), "kind": "monopolar", "depth": x, "entry": [0.5, 0.5]} for x in depths]
    for name, keys, inwards in (("a limb", CYLINDER, [-1, 0, 0]), ("layers", BOX, [0, -1, 0])):
        field = myocouple.Subject(settings=keys | {"needles": needles}).lead_field()
        for column, depth in enumerate(depths, 1):
            cells = []
            for r in distances:
                found = np.ptp(fibre_potential(along_fibre(field, column, r * np.array(inwards))))
                mirrored = np.ptp(fibre_potential(unbounded(r) + unbounded(r + 2 * depth)))
                cells.append(f"{found:.4g} ({found / mirrored - 1:+.1%})")
            report.row(f"{name}, {depth:g} cm under a bare surface (against its mirror image)", *cells)


def _raised_to_the_skin(report: Report) -> None:
    subject = myocouple.Subject(
        settings=BICEPS | {"needles": [], "recording.rate": 10_240, "recording.noise": 0}
    )
    (electrode,) = subject.lead_field().positions
    needle: dict[str, Any] = {"kind": "array", "entry": electrode.tolist(), "depth": 0.2, "contacts": 2}
    tip = subject.replace({"needles": [needle]}).lead_field().positions[1]
    length = float(np.linalg.norm(tip - electrode))
    made = subject.replace({"needles": [needle | {"contacts": 6, "spacing": length / 5}]}).record(1000)
    report.table("a contact's depth under the skin, cm", "difference from the surface electrode")
    for column in range(1, 7):
        gap = np.linalg.norm(made.emg[:, column] - made.emg[:, 0]) / np.linalg.norm(made.emg[:, 0])
        report.row(f"{np.linalg.norm(made.positions[column] - electrode):.2f}", percent(gap))


def _biceps(report: Report) -> None:
    subject, rows = myocouple.Subject(settings=BICEPS), {"near": [], "largest": [], "whole": []}

    def spans(values: list, digits: int = 3) -> list[str]:
        return [
            f"{low:.{digits}g} to {high:.{digits}g}"
            for low, high in zip(np.min(values, 0), np.max(values, 0), strict=True)
        ]

    for name, keys in CONDITIONS.items():
        trials = [subject.replace(keys | {"units.seed": seed}).record(5000) for seed in range(3)]
        for kind, gather in (("near", near_potentials), ("largest", largest_potentials)):
            found = [gather(made) for made in trials]
            means = [[len(own["area"]), *map(np.nanmean, own.values())] for own in found]
            rows[kind].append([name, *spans(means)])
        sites = [[interference(emg, made.rate) for emg in made.emg[:, 1:].T] for made in trials]
        whole = [
            [*np.nanmedian(own, 0), 1000 * made.emg[:, 0].std(), made.max_force]
            for own, made in zip(sites, trials, strict=True)
        ]
        rows["whole"].append([name, *spans(whole)])
    measures = ["potentials", "mV", "ms", "mV ms", "phases", "turns", "rise time, ms"]
    of_signal = ["RMS, uV", "median frequency, Hz", "kurtosis", "spikes a second", "their mV"]
    headers = {
        "near": measures,
        "largest": measures,
        "whole": [*of_signal, "RMS on the skin, uV", "force, N"],
    }
    for kind, header in headers.items():
        report.table(kind, *header)
        for row in rows[kind]:
            report.row(*row)
