"""Touchstone files and analysers' CSV exports."""

import pickle

import numpy as np
import pytest

from tests.formats.reading import SAMPLES, needs_samples, read_sweep, trace_of
from tests.formats.sweeps import HERTZ, S, data, lines, one_port, pair
from tests.jobs.builders import fault

RI = "# Hz S RI R 50\n"
V2 = "[Version] 2.0\n" + RI + "[Number of Ports] 2\n[Number of Frequencies] 4\n"
NOISE = "1e9 .7 .64 69 .38\n2e9 2.7 .46 -33 .4\n"
REAL, IMAG = pair(S["S21"], "ri")
DB, DEGREES = pair(S["S21"], "db")


@pytest.fixture
def read(tmp_path):
    def read_file(name, text):
        (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_sweep(tmp_path / name)

    return read_file


def assert_is_the_two_port(sweep, names=tuple(S)):
    for name in names:
        trace = trace_of(sweep, name.lower())
        assert np.sort(trace.axis) == pytest.approx(HERTZ)
        assert trace.values[np.argsort(trace.axis)] == pytest.approx(S[name])


@pytest.mark.parametrize("notation", ["ri", "ma", "db"])
@pytest.mark.parametrize(("word", "unit"), [("Hz", 1), ("KHZ", 1e3), ("mhz", 1e6), ("GHz", 1e9)])
def test_any_notation_and_unit(read, notation, word, unit):
    assert_is_the_two_port(read("a.S2P", f"# {word} S {notation.upper()} R 50\n" + data(notation=notation, unit=unit)))


TWO_PORTS = {
    "defaults": ("a.s2p", "#\n" + data(notation="ma", unit=1e9)),
    "options in another order": ("a.s2p", "# R 50 RI S Hz\n" + data()),
    "descending": ("a.s2p", RI + data(step=-1)),
    "segments joined": ("a.s2p", RI + data().replace("\n2000000000", "\n" + RI + "2000000000")),
    "noise data": ("a.s2p", RI + data() + NOISE),
    "comments": ("a.s2p", ("! 25 °C\n" + RI + "! Gamma\n" + data().replace("\n", " ! ok\r\n")).encode("cp1252")),
    "decimal commas and tabs": ("a.s2p", RI + data().replace(".", ",").replace(" ", "\t")),
    "version 2, 21_12": ("a.ts", V2 + "[Two-Port Data Order] 21_12\n[Network Data]\n" + data() + "[End]\n"),
    "version 2, 12_21": (
        "a.s2p",
        V2.upper()
        + "[Two-Port Data Order] 12_21\n[Reference]\n50\n75\n[Begin Information]\n[x] y\nz\n[End Information]\n"
        + ("[Network Data]\n" + data(("S11", "S12", "S21", "S22")) + "[Noise Data]\n" + NOISE),
    ),
}


@pytest.mark.parametrize("form", TWO_PORTS)
def test_a_two_port_reads_the_same_in_every_form(read, form):
    assert_is_the_two_port(read(*TWO_PORTS[form]))


def test_three_ports_run_row_by_row_over_several_lines(read):
    sweep = read("a.s3p", RI + "1e9 11 1 12 1 13 1\n 21 1 22 1 23 1\n 31 1 32 1 33 1\n")
    assert [trace_of(sweep, name).values[0] for name in ("S12", "S21", "S32")] == [12 + 1j, 21 + 1j, 32 + 1j]


@pytest.mark.parametrize("half", ["Lower", "Upper"])
def test_half_a_matrix_is_mirrored(read, half):
    text = V2 + f"[Two-Port Data Order] 21_12\n[Matrix Format] {half}\n[Network Data]\n" + data(("S11", "S21", "S22"))
    sweep = read("a.ts", text)
    assert_is_the_two_port(sweep, ("S11", "S21", "S22"))
    assert trace_of(sweep, "S12").values == pytest.approx(S["S21"])


def test_the_parameter_is_chosen_only_where_there_is_no_choice(read):
    assert "S11, S21, S12, S22" in fault(read("a.s2p", RI + data()).name_of, None).cause
    assert "no parameter S31" in fault(read("a.s2p", RI + data()).name_of, "S31").cause
    only = read("a.s2p", RI + lines([HERTZ, *[0 * HERTZ] * 2, REAL, IMAG, *[0 * HERTZ] * 4]))
    assert only.name_of(None) == "S21"
    assert "S11 is all zero" in fault(only.trace, "S11").cause


EXPORTS = {
    "keysight": "!CSV A.01.01\n\nBEGIN CH1_DATA\nFreq(Hz),S21(REAL),S21(IMAG)\n"
    + lines([HERTZ, REAL, IMAG], ",")
    + "END\n",
    "keysight in dB": "Freq(Hz),S11(DB),S21 Log Mag(dB),S21 Phase(°)\n" + lines([HERTZ, DB, DB, DEGREES], ","),
    "rohde & schwarz": "# Version 1.00\n#\nfreq[Hz];re:Trc1_S21;im:Trc1_S21;\n"
    + lines([HERTZ, REAL, IMAG], ";").replace(".", ",").replace("\n", ";\n"),
    "linear and radians": "Frequency,1 GHz\nFrequency (GHz)\tMagnitude\tPhase (rad)\n"
    + lines([HERTZ / 1e9, np.abs(S["S21"]), np.angle(S["S21"])], "\t"),
    "units under the header": "f,s21_imag,s21_real\nMHz,-,-\n" + lines([HERTZ / 1e6, IMAG, REAL], ","),
    "dBm and rads": "freq,S21 Mag (dBm),S21 Phase (rads)\n" + lines([HERTZ, DB, np.radians(DEGREES)], ","),
    "a header on each page": "".join(
        "freq,re,im\n" + lines([HERTZ[page], REAL[page], IMAG[page]], ",") for page in (slice(2), slice(2, 4))
    ),
    "frequencies for each trace": "freq,S11 re,S11 im,freq (GHz),S21 re,S21 im\n"
    + lines([HERTZ, IMAG, REAL, HERTZ / 1e9, REAL, IMAG], ","),
    "anritsu": "!MS46122B\n!PARAMETER: ,S21\nPNT,FREQ1.GHZ,LOGMAG1,PHASE1.DEG\n"
    + lines([np.arange(4), HERTZ / 1e9, DB, DEGREES], ","),
    "fieldfox": "! FILETYPE CSV\n! DATA Freq,S21 Real,S21 Imag\n! FREQ UNIT MHz\nBEGIN\n"
    + lines([HERTZ / 1e6, REAL, IMAG], ",")
    + "END\n",
    "librevna": "Frequency,S21_Magnitude,S21_Phase,\n" + lines([HERTZ, DB, DEGREES], ",").replace("\n", ",\n"),
    "spare parts": "Frequency,S21_Magnitude,S21_Magnitude (linear),S21_Phase,"
    + "S21_Unwrapped Phase,S21_Real,S21_Imaginary\n"
    + lines([HERTZ, *[0 * DB] * 4, REAL, IMAG], ","),
    "parts glued to names": "freq;reTrc1_S21;imTrc1_S21;\n" + lines([HERTZ, REAL, IMAG], ";"),
    "glued, in capitals": "FREQ;RETRC1_S21;IMTRC1_S21\n" + lines([HERTZ, REAL, IMAG], ";"),
    "fieldfox, quoted": '"! DATA Freq","S21 Real","S21 Imag"\n"BEGIN"\n' + lines([HERTZ, REAL, IMAG], ",") + '"END"\n',
    "a bare phase after each size": "f,S11 (dB),Phase (deg),S21 (dB),Phase (deg)\n"
    + lines([HERTZ, DB - 1, DEGREES / 2, DB, DEGREES], ","),
    "a counter and a place": "i,freq,re,im,x\n" + lines([np.arange(4), HERTZ, REAL, IMAG, 0 * DB], ","),
    "a turntable's angle": "f,S21 dB,Angle (deg),S21 deg\n" + lines([HERTZ, DB, 0 * DB, DEGREES], ","),
    "I and Q": "freq,I (V),Q (V)\n" + lines([HERTZ, REAL, IMAG], ","),
    "stacked by parameter": "Parameter,Frequency (Hz),Real,Imag\n"
    + "".join(f"{name},{line}\n" for name in S for line in data([name]).replace(" ", ",").split()),
    "numpy.savetxt": "# freq_hz real imag\n" + data(["S21"]),
    "numpy.savetxt of complex numbers": "# freq,S21\n"
    + "".join(f" ({hertz + 0j:.18e}), ({value:.18e})\n" for hertz, value in zip(HERTZ, S["S21"], strict=True)),
    "complex numbers": "freq,S21\n"
    + "".join(f"{hertz},{value}\n" for hertz, value in zip(HERTZ, S["S21"], strict=True)),
    "a spoiled trace beside it": "freq,S11 re,S11 im,S22 re,S21 re,S21 im\n"
    + lines([HERTZ, DB * np.nan, DB, DB, REAL, IMAG], ","),
    "touchstone by another name": RI + data(),
    "citi": "CITIFILE A.01.00\nVAR FREQ MAG 4\nDATA S[2,1] DBANGLE\nSEG_LIST_BEGIN\nSEG 1e9 2.5e9 4\nSEG_LIST_END\n"
    + f"BEGIN\n{lines([DB, DEGREES], ',')}END\n",
    "phase with no unit": "freq,S21 dB,S21 phase\n" + lines([HERTZ, DB, DEGREES], ","),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_an_export_reads_the_same_in_every_form(read, form):
    assert_is_the_two_port(read("a.csv", EXPORTS[form]), ["S21"])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.s1p", "# Hz S DB R 50\n" + lines([HERTZ, DB]), "magnitudes only"),
        ("a.s1p", "# Hz S DB R 50\n" + lines([HERTZ, DB, 0 * DB]), "magnitudes only"),
        ("a.csv", "Freq(Hz),S21(DB)\n" + lines([HERTZ, DB], ","), "S21 holds magnitudes only"),
        ("a.s1p", one_port(S["S11"] * [1, 1, np.nan, 1]), "line 4: S11 is not a finite number"),
        ("a.s1p", RI + "1e9 1 2\n2e9 1 O.5\n", 'line 3: "o.5" is not a number'),
        ("a.s1p", RI + data(), "line 2: has 9 numbers, but a frequency of 1 port(s) needs 3"),
        ("a.s2p", RI + data(["S11"]), "line 2: has 3 numbers"),
        ("a.s2p", RI + data().rsplit(" ", 4)[0], "line 5: has 5 numbers"),
        ("a.s1p", data(["S11"]), "no option line"),
        ("a.s1p", "# Hz S XY R 50\n1 2 3\n", 'option "xy"'),
        ("a.s1p", "# Hz Z RI R 50\n1 2 3\n", "Z parameters"),
        ("a.s1p", one_port(S["S11"]) + "# GHz S MA\n3 1 2\n", "two files joined"),
        ("a.s1p", one_port(S["S11"]) + one_port(S["S21"]), "line 6: a second sweep"),
        ("a.s1p", "#\n" + one_port(S["S11"]), "line 2: a second option line"),
        ("a.s1p", "# Hz S R 50\n1e9 3 20\n2e9 -3 40\n", "line 3: a magnitude is negative"),
        ("a.ts", V2 + data(), "to tell S21 from S12"),
        ("a.ts", V2 + "[Two-Port Data Order] 21_12\n" + data(step=2), "has 2 frequencies, but [Number of"),
        ("a.ts", V2 + "[Two-Port Data Order] 21_12\n[Reference] 50", "holds no data"),
        ("a.s1p", pickle.dumps({"s": 1}), "is not a text file"),
        ("a.csv", "Frequency, Formatted Data, Formatted Data\n1e9,1,2\n", "do not say what they hold"),
        ("a.csv", "freq,mag,phase\n1e9,1,2\n", "degrees or radians"),
        ("a.csv", "freq,mag,deg\n1e9,-0.3,2\n", "if it is in dB"),
        ("a.csv", "# S11\nf,re,im\n1e9,1,2\n2e9,3,4\n# S21\nf,re,im\n1e9,5,6\n2e9,7,8\n", "line 6: a second sweep"),
        ("a.csv", "freq,mag,phase\n1e9,1,1.5\n2e9,1,4\n3e9,1,6.9\n4e9,1,9\n", "--column radians=3"),
        ("a.csv", "freq,mag(S21),ang(S21)\n1e9,1,1.5\n2e9,1,-3\n", "degrees or radians"),
        ("a.csv", "freq,S21 mag,S21 deg\n1e9,43,15\n2e9,58,-170\n", "could be dB or linear"),
        ("a.csv", "freq,Re(Z21),Im(Z21)\n1e9,43,15\n", "impedance or admittance between ports"),
        ("a.s1p", one_port(S["S11"]) + data(["S11"]).replace(" 0", " 9").replace(" -0", " 9"), "is no repeat of it"),
        ("a.cti", EXPORTS["citi"].removesuffix("END\n"), "cut short"),
        ("a.cti", EXPORTS["citi"].replace("2.5e9 4", "2.5e9 4e12"), "do not add up"),
        ("a.csv", "freq,real\n1e9,1\n", "export both"),
        ("a.csv", EXPORTS["keysight"] + "BEGIN CH2_DATA\n", "second block"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_doubtful_file_is_named_with_the_cause(read, name, text, message):
    found = fault(lambda: trace_of(read(name, text)))
    assert found.field == name
    assert message in found.cause


OHMS = 50 * (1 + S["S11"]) / (1 - S["S11"])


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("S11 SMITH Real(Ohm),S11 SMITH Imag(Ohm)", pair(OHMS, "ri")),
        ("Re(Z11),Im(Z11)", pair(OHMS, "ri")),
        ("Resistance,Reactance", pair(OHMS, "ri")),
        ("Z11 Mag (\u03a9),Z11 Phase (deg)", pair(OHMS, "ma")),
        ("Re(Y11),Im(Y11)", pair(1 / OHMS, "ri")),
    ],
)
def test_an_impedance_becomes_a_reflection(read, header, values):
    trace = trace_of(read("a.csv", f"Freq(Hz),{header}\n" + lines([HERTZ, *values], ",")))
    assert trace.values == pytest.approx(S["S11"])
    assert "50 ohms" in trace.source


def test_a_live_trace_is_told_from_its_memory_and_each_has_its_own_frequencies(read):
    header = "freq[Hz];re:Trc1_S21;im:Trc1_S21;freq[Hz];re:Mem2[Trc1]_S21;im:Mem2[Trc1]_S21\n"
    sweep = read("a.csv", header + lines([HERTZ, REAL, IMAG, 2 * HERTZ, IMAG, REAL], ";"))
    assert trace_of(sweep, "Trc1").values == pytest.approx(S["S21"])
    assert trace_of(sweep, "Mem2").axis == pytest.approx(2 * HERTZ)
    assert "no one parameter S21" in fault(sweep.name_of, "S21").cause


@needs_samples
def test_one_attenuator_in_three_notations():
    traces = [trace_of(read_sweep(SAMPLES / f"attenuator_hz_{way}.s2p"), "S21").values for way in ("ri", "ma", "db")]
    assert np.abs(np.diff(traces, axis=0)).max() < 1e-5


@needs_samples
@pytest.mark.parametrize(
    ("name", "parameter", "count", "last_hz", "last"),
    [
        ("nanovna_saver_hz_ri.s1p", None, 101, 5e8, -0.79684313 - 0.62593295j),
        ("vna_ghz_ri.s1p", None, 10_000, 1e10, -0.2127504 - 0.0138192j),
        ("tapr_vna_hz_ri.s2p", "S21", 1020, 9e8, 0.596287 - 0.503453j),
        ("rs_zva67_wincal_hz_ma.S2P", "S21", 801, 2.2e11, 0.44226245 * np.exp(-1j * np.radians(176.91798))),
        ("spec_v2_two_port.ts", "S21", 2, 2.2e10, 1.3 * np.exp(1j * np.radians(40))),
        ("pna_reim_stub.csv", "R1,1", 2, 1.1e12, 7 + 8j),
    ],
)
def test_instruments_own_files(name, parameter, count, last_hz, last):
    trace = trace_of(read_sweep(SAMPLES / name), parameter)
    assert (len(trace.axis), trace.axis[-1], trace.oddity) == (count, last_hz, None)
    assert trace.values[-1] == pytest.approx(last)


@pytest.mark.parametrize("columns", [None, {"real": "2", "imag": "3"}])
def test_ohms_in_a_heading_count_even_where_the_columns_are_named(tmp_path, columns):
    (tmp_path / "a.csv").write_text("Freq(Hz),R(Ohm),X(Ohm)\n" + lines([HERTZ, OHMS.real, OHMS.imag], ","))
    assert trace_of(read_sweep(tmp_path / "a.csv", columns=columns)).values == pytest.approx(S["S11"])
