"""report.html, and the progress display."""

import json
import os
import pty
import re
import shutil
import subprocess
from contextlib import suppress

import lxml.html
import numpy as np
import pytest

from tests.limbs import SMALL_LIMB, write_case
from tests.support import MYOCOUPLE, ROOT, myocouple, read_csv, small_case

NAMES = ["<img src=x onerror=alert(1)>", "</script>$a_{$", "=1+1", '_é,"電"']
SECTIONS = ["Surface EMG", "Skin map", "Probes", "Firings", "Force", "Conduction velocity", "Geometry"]
BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    probes = "".join(f"[[probes]]\nname = '{name}'\nat = [0, 0, 1]\n" for name in NAMES)
    case = small_case(tmp_path_factory.mktemp("report") / "<b>case & co", probes, end=4, iterates=True)
    assert "report.html" in myocouple("run", case, report=True).stdout
    return case / "results"


def page_of(folder):
    return lxml.html.fromstring((folder / "report.html").read_bytes())


def test_the_page_has_every_part_with_units_and_needs_nothing_else(results):
    page = page_of(results)
    assert page.xpath("//h2/text()") == [*SECTIONS, "Coupling", "Time by phase", "Settings and versions"]
    labels = page.xpath("//text/text()")
    for label in ("time (ms)", "tendon force (N)", "conduction velocity (m/s)", "z (cm)", "wall time (s)"):
        assert label in labels
    links = page.xpath("//@*[name() = 'src' or name() = 'href' or name() = 'xlink:href']")
    assert all(link.startswith(("#", "data:")) for link in links)
    frames = json.loads(page.get_element_by_id("skin-data").text)
    shown, emg = np.array(frames["values"]) * frames["limit"] / 1000, read_csv(results / "emg.csv")[:, 1:]
    np.testing.assert_allclose(shown, emg, atol=abs(emg).max() / 1999)


def test_users_names_stay_text(results, tmp_path):
    page = page_of(results)
    assert set(NAMES) <= set(page.xpath("//text/text()"))
    assert page.xpath("//h1/text()") == ["<b>case & co"]
    assert not page.xpath("//img | //b")
    assert "'=1+1" in (results / "probes.csv").read_text().splitlines()[0]

    case = small_case(tmp_path, 'positions = "e.csv"\n', end=1)
    text = (case / "case.toml").read_text()
    (case / "case.toml").write_text(text.replace("rows = 4\ncolumns = 2\n", ""))
    (case / "e.csv").write_text(
        "name;x;y;z\n" + "".join(f"{n};0;0.7;{i / 2}\n" for i, n in enumerate(NAMES, 1))
    )
    myocouple("run", case, report=True)
    assert set(NAMES) <= set(page_of(case / "results").xpath("//text/text()"))


def test_a_stopped_run_is_shown_as_far_as_it_got(results, tmp_path):
    copy = shutil.copytree(results, tmp_path / "copy")
    summary = json.loads((copy / "summary.json").read_text())
    stopped = {key: summary[key] for key in ("format_version", "end", "restarted_at")}
    stopped |= {"completed": False, "participants": dict.fromkeys(summary["participants"])}
    (copy / "summary.json").write_text(json.dumps(stopped))
    (copy / "emg.csv").write_bytes((copy / "emg.csv").read_bytes()[:1500])
    (copy / "force.csv").write_text("time_ms,force_N\n")
    myocouple("report", copy)
    assert "not complete" in page_of(copy).text_content()
    assert page_of(copy).xpath("//h2/text()")[:2] == SECTIONS[:2]

    (copy / "emg.csv").write_text("time_ms;r0c0\n0,1;2,5\n")
    assert "emg.csv: this file is not as the run wrote it" in myocouple("report", copy, check=False).stderr
    assert "no summary.json" in myocouple("report", tmp_path, check=False).stderr


def title_in_browser(file, probe, tmp_path):
    (page := tmp_path / "page.html").write_text(file.read_text().replace("</body>", probe))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync" + " --no-sandbox" * (os.geteuid() == 0)
    command = [
        BROWSER,
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        page.as_uri(),
    ]
    shown = subprocess.run(command, capture_output=True, timeout=120).stdout
    return lxml.html.fromstring(shown).xpath("//head/title/text()")[0]


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome")
def test_a_browser_draws_the_skin_map_and_moves_it_in_time(results, tmp_path):
    probe = """<script>
      const before = skin.toDataURL(); moment.value = 0; moment.dispatchEvent(new Event("input"));
      document.title = [before !== skin.toDataURL(), player.hidden, clock.textContent,
        document.documentElement.scrollWidth <= innerWidth].join();
    </script></body>"""
    first = read_csv(results / "emg.csv")[0, 0]
    assert title_in_browser(results / "report.html", probe, tmp_path) == f"true,false,{first:g} ms,true"


def test_progress_is_a_bar_on_a_terminal_and_plain_lines_elsewhere(tmp_path):
    arguments = ["run", ROOT / "tutorials" / "flexible-tube", f"--out={tmp_path}", "--set=time.end=0.002"]
    plain = myocouple(*arguments).stdout
    assert re.search(r"^t = 0.001 of 0.002, [\d.]+ iterations a window, \d+ s left$", plain, re.MULTILINE)
    assert "\x1b" not in plain

    screen, terminal = pty.openpty()
    environment = {"TERM": "xterm", "COLUMNS": "120", "TTY_INTERACTIVE": "1"}
    with subprocess.Popen([*MYOCOUPLE, *arguments], stdout=terminal, env=os.environ | environment) as process:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as output, suppress(OSError):  # raised at its end
            while chunk := output.read(4096):
                shown += chunk
    assert process.returncode == 0
    assert "\N{BOX DRAWINGS HEAVY HORIZONTAL}" in shown.decode()
    assert b"t = 0.002 of 0.002" in shown
    assert page_of(tmp_path).xpath("//h2/text()")[:2] == ["Results", "Coupling"]


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    case = write_case(tmp_path_factory.mktemp("recorded") / "my <limb>")
    myocouple("record", case, "--set=time.end=600000")
    return case / "results"


def test_a_long_recording_has_a_small_page_named_after_its_case(recorded):
    page = page_of(recorded)
    assert page.xpath("//h1/text()") == ["my <limb>"]
    assert page.xpath("//h2/text()")[:4] == [
        "EMG, firings and force",
        "Spectrum and RMS map",
        "Unit potentials",
        "Geometry",
    ]
    assert (recorded / "report.html").stat().st_size < 3e6


@pytest.mark.skipif(not BROWSER, reason="needs Chromium or Chrome")
def test_a_browser_zooms_a_recording_and_shows_each_unit(recorded, tmp_path):
    probe = """<script>
      const seen = [signals.toDataURL(), potential.toDataURL()], spans = [span.textContent];
      signals.dispatchEvent(new WheelEvent("wheel", { deltaY: -1 }));
      spans.push(span.textContent); seen.push(signals.toDataURL());
      detail.click(); spans.push(span.textContent); seen.push(signals.toDataURL());
      unit.value = (Number(unit.value) + 1) % 5; unit.dispatchEvent(new Event("input"));
      seen.push(potential.toDataURL());
      const lengths = spans.map((text) => (text.split(" ")[2] - text.split(" ")[0]).toFixed(1));
      document.title = [new Set(seen).size, ...lengths].join();
    </script></body>"""
    assert title_in_browser(recorded / "report.html", probe, tmp_path) == "5,600.0,461.5,0.5"


def test_check_measures_a_limb_and_draws_it_on_a_page_where_it_turns(tmp_path):
    case = write_case(tmp_path / "<i>arm", SMALL_LIMB.replace("muscle =", '"</script> muscle" ='))
    printed = myocouple("check", case).stdout
    assert re.search(r"muscle +18\.\d +6\.0 +6\.0 to 6\.0 +0 +3\.1\d +2[23]\.\d", printed)
    assert re.search(r"first recording needs about .* of memory", printed)
    assert (case / "check" / "limb.png").read_bytes().startswith(b"\x89PNG")
    if BROWSER is None:
        pytest.skip("needs Chromium or Chrome")
    probe = """<script>
      const seen = new Set([limb.toDataURL()]);
      const send = (to, event) => (to.dispatchEvent(event), seen.add(limb.toDataURL()));
      limb.dispatchEvent(new PointerEvent("pointerdown", { clientX: 10, clientY: 10 }));
      send(window, new PointerEvent("pointermove", { clientX: 90, clientY: 40 }));
      send(limb, new KeyboardEvent("keydown", { key: "ArrowUp" }));
      send(layers.querySelector("input"), new MouseEvent("click"));
      document.title = [seen.size, layers.children.length, document.querySelector("h1").textContent].join();
    </script></body>"""
    assert title_in_browser(case / "check" / "limb.html", probe, tmp_path) == "4,3,<i>arm"
