"""Comments and commands of TOA files, as the sources of TEMPO, tempo2 and PINT treat them."""

from fitters.inputs import Settings, read_tim


def toa(day, name="a", rest=""):
    return f"{name} 1400 {55000 + day}.5 1.0 pks {rest}"


def read(folder, lines, dialect=None):
    (folder / "a.tim").write_text("\n".join(lines) + "\n")
    return read_tim(folder / "a.tim", Settings(dialect=dialect))


def test_flags_on_a_line_of_their_own_are_skipped_and_named(tmp_path):
    toas = read(tmp_path, ["FORMAT 1", toa(0), "-padd -0.22", toa(1), " -to 1 -sys A -group B"])
    assert toas.day.size == 2 and not toas.phase_offset.any() and not toas.time_offset.any()
    assert any("line 3" in text and "-padd" in text for text in toas.warnings)
