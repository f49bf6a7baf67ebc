"""What leads a campaign to places that libFuzzer's own mutations and the recorded calls would not."""

import pytest
from campaigns import campaign
from triaged import stdin_of

# No literal and no comparison holds a word, and all of a word's letters take the same edges.
LEXER = r"""
#include <stdio.h>
#include <stdlib.h>
static const char letter[] = {LETTERS};
static const short accepts[] = {ACCEPTS};
static int word(int first) {
    int state = first, c;
    while ((c = getchar()) != EOF && (letter[state] ^ 0x55) == (c ^ 0x2a) && !accepts[++state]) {}
    return accepts[state];
}
int main(void) { if (word(0)) abort(); }
"""
# The bug is three calls below the function that has the whole input, behind a hash that no fuzzer can guess.
GATEWAY = r"""
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static void third(const char *text) { if (strncmp(text, "open sesame", 11) == 0) abort(); }
static void second(const char *text) { if (*text == '#') third(text + 1); }
static void first(const char *text) { second(text); }
static void run(const char *text) {
    unsigned long long sum = 7;
    for (int i = 0; i < 8 && text[i]; i++) sum = (sum ^ text[i]) * 0x100000001b3;
    if (sum == 0xbf06b3645d835526u) first(text + 8); /* "far away" */
}
int main(void) {
    char *text = calloc(1, 200);
    fread(text, 1, 199, stdin);
    run(text);
}
"""


@pytest.mark.slow
def test_a_keyword_that_only_a_table_holds_is_spelt_out(bench):
    word = b"incomprehensibly"
    letters = ", ".join(str(byte ^ 0x2A ^ 0x55) for byte in word + b"\0")
    bench.build(LEXER.replace("LETTERS", letters).replace("ACCEPTS", "0, " * len(word) + "1"), "-w")
    bench.write("seed", "hello\n")
    with campaign(bench, "--fixed-args", "--stdin", "seed", "--", "./prog") as running:
        running.until_said("CRASH ")
        (finding,) = running.interrupt()["findings"]
    assert stdin_of(finding) == word


@pytest.mark.slow
def test_a_function_that_takes_the_whole_input_goes_on_from_what_others_have_found(bench):
    bench.build(GATEWAY)
    bench.write("seed", "hello world\n")
    bench.write("theirs/deep", "far away#so far, so good")
    with campaign(bench, "--function", "run", "--import", "theirs", "--stdin", "seed", "--", "./prog") as running:
        running.until_said("CRASH ")
        (finding,) = running.interrupt()["findings"]
    assert finding["function"] == "third"
    assert stdin_of(finding).startswith(b"far away#open sesame")
