"""Users' files: units, conventions, detection, repairs and refusals."""

import re

import numpy as np
import pytest

from participants.common.errors import InputError, SettingError
from tests.participants.electrophysiology.membrane.files import LEAK, cellml, line_of, math, rate, write
from tests.participants.electrophysiology.membrane.references import make_cells, run

PULSE = ("if", ("lt", "time", 0.5), 50, 0)


def assert_leaky_capacitor(cells, conductance=0.5):
    """From -70 mV, with Cm = 0.58 and a stimulus of 10 uA/cm2."""
    steady = -80 + 10 / conductance
    expected = steady + (-70 - steady) * np.exp(-conductance / 0.58)
    assert cells.model.resting_voltage == pytest.approx(-70)
    assert run(cells, 1, 1, 0.01, np.array([10.0]))[0, 0] == pytest.approx(expected, abs=1e-3)


SAME_CELL = {
    "CellML 1.1": cellml(version="1.1"),
    "CellML 2.0": cellml(version="2.0"),
    "UTF-16": cellml().encode("utf-16"),
    "stimulus counted outward": cellml(
        {}, {rate("V"): ("divide", ("minus", ("plus", "i_stim", LEAK)), "Cm")}
    ),
    "no stimulus": cellml({"i_stim": None}, {rate("V"): ("divide", ("minus", LEAK), "Cm")}),
    "built-in pulse": cellml({"i_stim": ("uA_cm2", None)}, {"i_stim": PULSE}),
    "pulse of another name": cellml({"i_stim": ("uA_cm2", None)}, {"i_stim": PULSE}).replace(
        "i_stim", "kick"
    ),
    "constant stimulus": cellml({"i_stim": ("uA_cm2", 30)}),
    "stimulus without a value": cellml({"i_stim": ("uA_cm2", None)}),
    "SI units": cellml(
        {
            "time": ("second", None),
            "V": ("volt", -0.07),
            "E": ("volt", -0.08),
            "g": ("dimensionless", 5),
            "Cm": ("F_m2", 0.01),
            "i_stim": ("A_m2", 0),
        }
    ),
    "faulty metadata": cellml(
        extra='<r:RDF xmlns:r="http://www.w3.org/1999/02/22-rdf-syntax-ns#"><component/></r:RDF>'
    ),
}


@pytest.mark.parametrize("name", SAME_CELL)
def test_conventions_and_units_give_the_same_cell(name, tmp_path, caplog):
    assert_leaky_capacitor(make_cells(write(tmp_path, SAME_CELL[name])))
    assert not caplog.messages


def with_environment(connections, time_units="ms"):
    """The time and E come from a second component."""
    extra = (
        f'<component name="outside"><variable name="t" units="{time_units}" public_interface="out"/>'
        '<variable name="rest" units="mV" initial_value="-80" public_interface="out"/></component>\n'
    )
    text = cellml({"E": ("mV", None)}, extra=extra + "\n".join(connections))
    return re.sub('<variable name="(time|E)"', r'\g<0> public_interface="in"', text)


def connection(one, other, *pairs):
    maps = "".join(f'<map_variables variable_1="{a}" variable_2="{b}"/>' for a, b in pairs)
    return f'<connection><map_components component_1="{one}" component_2="{other}"/>{maps}</connection>'


CONNECTED = [connection("cell", "outside", ("time", "t"), ("E", "rest"))]
# The text, what is on the line that the message names, and a part of the message.
REPAIRED = {
    "initial value and equation": (
        cellml({}, {"g": ("divide", 1, 2)}).replace("0.5", "9"),
        'name="g"',
        "both",
    ),
    "initial value and connection": (
        with_environment(CONNECTED).replace('name="E"', 'name="E" initial_value="0"'),
        'name="E"',
        "a connection",
    ),
    "number without units": (
        cellml({"g": ("mS_cm2", None)}, {"g": "<cn>0.5</cn>"}),
        "<cn>",
        "no cellml:units",
    ),
    "blank first line": ("\n" + cellml(), "\n", "before the XML declaration"),
    "split connection": (
        with_environment(
            [connection("cell", "outside", ("time", "t")), connection("outside", "cell", ("rest", "E"))]
        ),
        'component_1="outside"',
        "connected twice",
    ),
    "stray text": (cellml().replace("</math>", "</math> --> old"), "<math", "stray text"),
    "undefined units of a number": (
        cellml({"g": ("mS_cm2", None)}, {"g": '<cn cellml:units="per_day">0.5</cn>'}),
        "per_day",
        "not defined",
    ),
    "wrong interface": (
        with_environment(CONNECTED).replace('public_interface="in"', 'private_interface="in"'),
        "<connection",
        "interfaces",
    ),
    "wrong encapsulation": (
        with_environment(
            [
                *CONNECTED,
                '<component name="box"/><group><relationship_ref relationship="encapsulation"/>'
                '<component_ref component="box"><component_ref component="cell"/></component_ref></group>',
            ]
        ),
        "<connection",
        "encapsulation",
    ),
    "voltage without unit": (cellml({"V": ("dimensionless", -70)}), 'name="V"', "taken to be in mV"),
    "time without unit": (cellml({"time": ("dimensionless", None)}), 'name="time"', "taken to be in ms"),
    "no capacitance": (
        cellml({"Cm": None}, {rate("V"): ("divide", ("minus", LEAK), 0.58)}),
        'name="V"',
        "no capac",
    ),
    "whole cell": (cellml({"Cm": ("pF", 20), "g": ("dimensionless", 10)}), 'name="Cm"', "whole cell"),
}


@pytest.mark.parametrize("name", REPAIRED)
def test_a_file_slightly_off_the_standard_is_read_with_a_warning(name, tmp_path, caplog):
    text, fragment, message = REPAIRED[name]
    (tmp_path / "copy").mkdir()
    for path in (write(tmp_path, text), write(tmp_path / "copy", text)):  # the copy comes from the cache
        caplog.clear()
        assert_leaky_capacitor(make_cells(path))
        (warning,) = caplog.messages
        assert warning.startswith(f"{path}:{line_of(text, fragment)}: ")
        assert message in warning


ENTITIES = "".join(f'<!ENTITY e{i + 1} "{f"&e{i};" * 10}">' for i in range(12))
BOMB = cellml(extra="&e12;").replace("<model", f'<!DOCTYPE model [<!ENTITY e0 "x">{ENTITIES}]>\n<model')
REFUSED = {
    "empty": ("", "", "not well-formed"),
    "unclosed": (cellml().replace("</math>", ""), "</component>", "not well-formed"),
    "other XML": ("<sbml/>", "<sbml", "not CellML"),
    "entities": (BOMB, "<!ENTITY", "entities"),
    "import": (cellml(version="1.1", extra="<import/>"), "<import", "Flatten"),
    "math in no namespace": (re.sub("<math [^>]*", "<math", cellml()), "<math", "MathML's namespace"),
    "unknown units": (cellml({"g": ("furlong", 1)}), 'name="g"', "furlong"),
    "unknown variable": (cellml({}, {rate("V"): "nowhere"}), "nowhere", "nowhere"),
    "unknown function": (cellml({}, {rate("V"): ("factorial", "V")}), "factorial", "factorial"),
    "no value": (cellml({"g": ("mS_cm2", None)}), 'name="g"', "cell.g has no value"),
    "no value in 2.0": (cellml({"g": ("mS_cm2", None)}, version="2.0"), 'name="g"', "cell.g has no value"),
    "no initial value in 2.0": (cellml({"V": ("mV", None)}, version="2.0"), 'name="V"', "initial value"),
    "no initial value": (cellml({"V": ("mV", None)}), 'name="V"', "no initial value"),
    "not connected": (
        with_environment([connection("cell", "outside", ("time", "t"))]),
        'name="E"',
        "no value",
    ),
    "two units of time": (with_environment(CONNECTED, "second"), "<bvar>", "one unit of time"),
    "cycle": (cellml({"g": ("mS_cm2", None)}, {"g": ("plus", "g", 1)}), 'name="g"', "ycl"),
    "scaled voltage": (cellml({"V": ("dimensionless", 0.1)}), 'name="V"', "cannot be converted to mV"),
    "time in metres": (cellml({"time": ("metre", None)}), 'name="time"', "cannot be converted to ms"),
    "division by zero": (
        cellml({"g": ("mS_cm2", None)}, {"g": ("divide", 1, 0)}),
        'name="V"',
        "not a finite",
    ),
    "inline pulse": (cellml({}, {rate("V"): ("minus", PULSE, LEAK)}), 'name="V"', "switched off"),
    "code as a name": (cellml({"x=0;abort();int y": ("mV", 1)}), "abort", "name"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_a_faulty_file_is_refused_with_its_line_cause_and_remedy(name, tmp_path):
    text, fragment, message = REFUSED[name]
    path = write(tmp_path, text)
    with pytest.raises(InputError) as caught:
        make_cells(path)
    cause, remedy = str(caught.value).split("\n")
    assert cause.startswith(f"{path}:{line_of(text, fragment)}: ")
    assert message in cause + remedy


def coupled(count, rate_of):
    """With `count` more states, and their sum as `total`."""
    names = [f"x{i}" for i in range(count)]
    variables = dict.fromkeys(names, ("dimensionless", 1)) | {"total": ("dimensionless", None)}
    return cellml(variables, {rate(name): rate_of(name) for name in names} | {"total": ("plus", *names[:40])})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BOMB.encode("utf-16"), "entities"),
        (cellml(extra=" " * 5_000_000), "larger than the limit"),
        (cellml({}, {rate("V"): "<apply><minus/>" * 500 + math("V") + "</apply>" * 500}), "depth"),
        (cellml({}, {rate("V"): ("plus", *["V"] * 5000)}), "nested too deeply"),
        (cellml({}, {rate("V"): None}), "no differential equation"),
        (coupled(300, lambda name: 0), "301 states"),
        (coupled(40, lambda name: ("minus", "total", ("times", 100, name))), 'method = "heun"'),
    ],
    ids=["UTF-16 entities", "huge", "deep", "long", "no state", "many states", "dense"],
)
def test_extreme_files_are_refused(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        make_cells(write(tmp_path, content))


@pytest.mark.parametrize("name", ["double", "exp", "work", "BLOCK", "v0", "h", "in", "_x", "__import__"])
def test_names_never_reach_the_code(name, tmp_path):
    plain = make_cells(write(tmp_path, cellml()), constants={"g": 2.0})
    text = cellml().replace('"g"', f'"{name}"').replace(">g<", f">{name}<").replace('"cell"', f'"{name}"')
    cells = make_cells(write(tmp_path, text), constants={f"{name}.{name}": 2.0})
    assert cells.model.source == plain.model.source
    assert cells.model.state_names == (f"{name}.V",)
    assert_leaky_capacitor(cells, conductance=2.0)


def test_an_ambiguous_voltage_must_be_named(tmp_path):
    text = cellml({"inner": ("mV", -60)}, {rate("inner"): ("minus", "V", "inner")})
    path = write(tmp_path, text.replace('"V"', '"outer"').replace(">V<", ">outer<"))
    with pytest.raises(SettingError, match=r'membrane\.voltage to one of "cell\.outer", "cell\.inner"'):
        make_cells(path)
    assert_leaky_capacitor(make_cells(path, voltage="outer"))


def test_a_constant_of_the_switched_off_stimulus_is_refused(tmp_path):
    variables = {"i_stim": ("uA_cm2", None), "size": ("uA_cm2", 9)}
    path = write(tmp_path, cellml(variables, {"i_stim": ("times", "size", PULSE)}))
    with pytest.raises(SettingError, match=r"cell\.size has no effect"):
        make_cells(path, constants={"size": 3.0})


def test_a_length_is_scaled_by_the_stretch(tmp_path):
    variables = {"L": ("metre", 2), "active_stress": ("dimensionless", None)}
    cells = make_cells(
        write(tmp_path, cellml(variables, {"active_stress": ("divide", "V", "L")})), stretch="L"
    )
    cells.stretch[:] = 1.25
    assert cells.stress() == pytest.approx(-70 / 2.5)


def test_a_singular_point_that_moves_with_a_constant(tmp_path):
    shifted = ("minus", "V", "half")
    alpha = ("divide", shifted, ("minus", 1, ("exp", ("divide", shifted, -7))))
    variables = {"half": ("mV", -50), "x": ("dimensionless", 0)}
    path = write(tmp_path, cellml(variables, {rate("x"): ("times", alpha, ("minus", 1, "x"))}))
    cells = make_cells(path, constants={"half": -80.0})
    cells.voltage[:] = -80
    assert run(cells, 0.1, 0.1, 0.005)[0] == pytest.approx([-80, 1 - np.exp(-0.7)], rel=1e-4)


@pytest.mark.parametrize("method", ["rush-larsen", "heun"])
def test_order_is_two_with_time_dependence_and_nonlinear_kinetics(method, tmp_path):
    """x = 1/(1 + 10 t) and y = sin(t) - log(x)/10."""
    equations = {rate("x"): ("times", -10, "x", "x"), rate("y"): ("plus", "x", ("cos", "time"))}
    path = write(tmp_path, cellml({"x": ("dimensionless", 1), "y": ("dimensionless", 0)}, equations))
    ends = [run(make_cells(path, method=method, substeps=n), 1, 1, 0.01)[0, 1:] for n in (4, 8)]
    coarse, fine = np.abs(np.array(ends) - [1 / 11, np.sin(1) + np.log(11) / 10])
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


def test_a_model_that_blows_up_has_no_automatic_substeps(tmp_path):
    path = write(tmp_path, cellml({"x": ("dimensionless", 1)}, {rate("x"): ("times", "x", "x")}))
    with pytest.raises(SettingError, match=r"membrane\.substeps: .* does not converge"):
        make_cells(path, method="heun")
