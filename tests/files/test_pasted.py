"""Text that came through a web page or a word processor."""

import pytest

import casatens
from casatens import CasatensError

TEXTS = {
    "yaml": "# A\xa0comment\nnodes:\n  a: {position: [0, 0, 0], mass: 1}\n  b:\n"
    "    position: [-1, 0, 0]\n    mass: 1\n",
    "json": '{"name": "a\xa0b",\n"nodes": {\n  "a": {"position": [-1, 0, 0], "mass": 1}}}\n',
    "txt": "name x y z mass\na 0 0 0 1\nb 1 0 0 1\ntype from to mass\nbar a b 1\n",
}


def load(tmp_path, extension, text):
    (tmp_path / f"s.{extension}").write_text(text, encoding="utf-8")
    return casatens.load(tmp_path / f"s.{extension}")


@pytest.mark.parametrize(
    ("extension", "old", "new", "message"),
    [
        ("yaml", "\n  ", "\n\xa0\xa0", "line 3, column 1: holds a no-break space"),
        ("yaml", "    mass", "  \xa0\xa0mass", "line 6, column 3: holds a no-break space"),
        ("yaml", "mass: 1}", "mass:\xa01}", "line 3, column 33: holds a no-break space"),
        ("yaml", "mass: 1\n", "mass: 1\u202f\n", "line 6.*no-break space"),
        ("yaml", "[-1", "[−1", "line 5.*minus"),
        ("yaml", "position: [-", "position\u200b: [-", "line 5.*zero-width space"),
        ("json", "\n  ", "\n\xa0 ", "line 3, column 1: holds a no-break space"),
        ("json", '"mass"', "“mass”", "line 3.*curly quote"),
        ("txt", " ", "\xa0", "line 1, column 5: holds a no-break space"),
    ],
)
def test_a_character_that_looks_like_another_is_named(tmp_path, extension, old, new, message):
    load(tmp_path, extension, TEXTS[extension])
    with pytest.raises(CasatensError, match=message):
        load(tmp_path, extension, TEXTS[extension].replace(old, new))


@pytest.mark.parametrize("extension", ["yaml", "json"])
def test_a_harmless_no_break_space_is_not_blamed(tmp_path, extension):
    with pytest.raises(CasatensError, match="unknown key 'mas'"):
        load(tmp_path, extension, TEXTS[extension].replace("mass", "mas"))


@pytest.mark.parametrize("extension", TEXTS)
@pytest.mark.parametrize(
    "wrap", ["```yaml\n{}```\n", "Here it is:\n\n~~~\n{}~~~\nEnjoy!\n", "{}```"]
)
def test_a_markdown_fence_is_named(tmp_path, extension, wrap):
    with pytest.raises(CasatensError, match=r"line \d+: is a Markdown fence"):
        load(tmp_path, extension, wrap.format(TEXTS[extension]))


@pytest.mark.parametrize("anchor", ["steel_1.5mm", "Stahl/Ø2", '1/4"', "a:b", "50%", "钢"])
def test_an_anchor_may_hold_any_character(tmp_path, anchor):
    structure = load(
        tmp_path,
        "yaml",
        f"""\
name: R &D.1, *a.b  # it's &not.one
nodes:
  a: {{position: [0, 0, 0], fixed: xyz}}
  "b *c.d": {{position: [1, 0, 0], mass: &m.1 3}}
strings:
  s1: &{anchor} {{nodes: [a, 'b *c.d'], stiffness: *m.1}}
  s2: {{<<: *{anchor}}}
  s3: *{anchor}
""",
    )
    assert (structure.name, structure.nodes.names[1]) == ("R &D.1, *a.b", "b *c.d")
    assert structure.strings.stiffness.tolist() == [3, 3, 3]


def test_a_stray_quote_does_not_swallow_rows(tmp_path):
    text = 'name,x,y,z,mass,note\na,0,0,0,1,"left\nb,1,0,0,1,"right"\nname,type,from,to\n'
    with pytest.raises(CasatensError, match=r"line 2: .*quote is not closed"):
        load(tmp_path, "csv", text)
    assert len(load(tmp_path, "csv", text.replace("left\n", 'far\nleft\n" \n')).nodes) == 2


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        ("1}}}", "1,}}}", "remove the comma after the last item"),
        ("0, 0]", "0, 0, ]", "remove the comma after the last item"),
        ('"nodes"', '// the joints\n"nodes"', "remove the comment"),
        ('"mass"', "'mass'", "use double quotes"),
        ("1}}}", '"1"}}}', "write it without quotes"),
    ],
)
def test_habits_that_json_does_not_allow_are_named(tmp_path, old, new, remedy):
    with pytest.raises(CasatensError, match=remedy):
        load(tmp_path, "json", TEXTS["json"].replace(old, new))


def test_an_accent_stored_apart_from_its_letter_is_matched_or_named(tmp_path):
    table = TEXTS["txt"].replace("bar a", "bar a\u0308").replace("\na ", "\nä ")
    assert load(tmp_path, "txt", table).bars.nodes.tolist() == [[0, 1]]
    text = TEXTS["yaml"].replace(" a:", " ä:") + "bars: {r: {nodes: [a\u0308, b], mass: 1}}"
    with pytest.raises(CasatensError, match="accents are encoded in another way"):
        load(tmp_path, "yaml", text)
