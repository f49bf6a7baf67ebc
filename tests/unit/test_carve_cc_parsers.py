"""The parsers of carve-cc on generated input."""

from hypothesis import given, settings
from hypothesis import strategies as st

from bridge.toolchain.cc import flags, records, response
from bridge.toolchain.cc.arguments import Option, parse, words_of
from bridge.toolchain.cc.linkline import LinkLine

quick = settings(max_examples=60)
texts = st.text(st.characters(exclude_characters="\0", exclude_categories=["Cs"]), min_size=1, max_size=8)
KNOWN = words_of("""
    -c -o -x c none - a.c b.S c.o -l -lm -L -MD -MF -Wp,-MD,x -Wp, -Wl, -Wl,-l -Wl,--wrap -Xlinker -Xclang -std=c99
    -flto -O2 -fwrapv -mllvm -I --output=x
""")
command_lines = st.lists(st.sampled_from(KNOWN) | texts.filter(lambda word: word != "--"), max_size=12)


@quick
@given(command_lines)
def test_parsing_loses_no_word(words):
    command = parse(words)
    assert [w for item in command.items for w in (item.words if isinstance(item, Option) else [item.path])] == words
    LinkLine(command)


@quick
@given(command_lines)
def test_preprocessing_names_no_input_and_writes_no_file(words):
    again = parse(flags.preprocessor_flags(parse([*words, "-g"])))
    assert not again.inputs and not again.has("-o", "-c", "-MD", "-MF", "-Wp,-MD,x")


@quick
@given(st.lists(texts))
def test_escaped_words_come_back_from_a_response_file(words):
    assert response.split("\n".join("".join(f"\\{c}" for c in word) for word in words)) == words


@quick
@given(texts, st.binary(), st.lists(texts))
def test_a_module_comes_back_from_its_note(file, source, module_flags):
    module = records.ModuleRecord(file, "/", source, module_flags)
    assert vars(records.decode(records.encode(module), "prog")) == vars(module)
