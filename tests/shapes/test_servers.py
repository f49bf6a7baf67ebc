"""Programs that are sent messages."""

import socket

import pytest
from campaigns import campaign
from support import Bench

from bridge.system import messages

WIDE = b"WIDE and much too long\n"
SEND = ["--send", "hello", "--send", "record"]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("servers"))
    bench.build("servers.c", "-pthread")
    bench.run("clang", "-g", "-fsanitize=address", "-w", "-pthread", "prog.c", "-o", "own-build")
    bench.write("hello", "HELLO there\n")
    bench.write("record", "some text\n")
    return bench


@pytest.fixture
def server(built, bench):
    for name in ("prog", "own-build", "hello", "record"):
        (bench.folder / name).hardlink_to(built.folder / name)
    return bench


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6) as probe:
            probe.bind(("::1", 0))
    except OSError:
        return False
    return True


@pytest.mark.parametrize(
    ("style", "family"),
    [
        ("blocks", "4"),
        ("poll", "6"),
        ("epoll", "unix"),
        ("select", "4"),
        ("select", "unix"),
        ("stdio", "4"),
        ("once", "4"),
        ("threads", "4"),
        ("forks", "unix"),
        ("daemon", "4"),
        ("client", "4"),
    ],
)
@pytest.mark.slow
def test_a_message_is_a_source_of_slots_and_a_finding_runs_on_any_build(server, style, family):
    port = free_port() if style in ("client", "select") else 0
    server.record(style, family, port, options=[*SEND, "--function=take", "--function=main"])
    (unit,), (main,) = server.units("take"), server.units("main")
    assert unit["faithful"] and [slot["source"] for slot in unit["slots"]] == ["socket"]
    assert main["faithful"] == (style not in ("threads", "forks", "daemon")), server.bridge("show", main["id"]).stdout
    assert "crash" in server.lift(unit["id"], line=WIDE)
    (finding,) = server.ask("report")["findings"]
    assert finding["function"] == "take"
    if family != "6" or has_ipv6():
        repeated = server.run("sh", f"{finding['input']}/run.sh", "./own-build", status=0 if style == "forks" else 1)
        assert "stack-buffer-overflow" in repeated.stderr


def test_a_harmless_input_ends_the_server_with_no_failure(server):
    server.record("blocks", "4", options=[*SEND, "--function=take"])
    (folder,) = server.ask("report")["corpus"]
    assert server.run("sh", f"{folder}/run.sh", "./own-build").stderr == ""


def test_a_run_goes_on_while_the_program_sends_a_long_reply(server):
    server.write("much", "MUCH")
    server.record("blocks", "4", options=["--send", "much", "--function=take"])
    assert [finding["function"] for finding in server.ask("report")["findings"]] == ["answer"]


def test_a_variable_may_have_the_name_of_an_emulated_function(bench):
    bench.build("int listen = 1, connect; int main(int argc, char **argv) { return listen + connect - argc; }", "-w")
    assert "1 of 1 called functions" in bench.record().stdout


def test_a_handler_that_reads_its_socket_is_fuzzed_on_the_rest_of_the_messages(server):
    server.record("threads", "4", options=[*SEND, "--function=converse"])
    (harness,) = server.emit("converse")
    server.feed(harness, messages.joined([b"HELLO\n", b"more", WIDE]), messages.joined([WIDE, b"HELLO\n"]))
    report = server.watch()
    assert [finding["function"] for finding in report["findings"]] == ["take"] and report["lifts"]["crash"] == 1


@pytest.mark.slow
def test_a_campaign_reorders_messages(server):
    server.write("wide", WIDE)
    words = ["--send", "wide", "--send", "hello", "--function", "main", "--", "./prog", "threads", "4"]
    with campaign(server, *words) as running:
        running.until_said(" in take")
        assert "take" in [finding["function"] for finding in running.interrupt()["findings"]]


@pytest.mark.slow
def test_of_several_sockets_the_one_that_is_read_or_named_gets_the_messages(server):
    for choice in ([], ["--send-to=udp"]):
        told = server.record("two", "4", 5353, options=[*SEND, *choice, "--function=take"]).stderr
        assert server.units("take") and ("the messages go to udp 127.0.0.1 5353" in told) == (not choice)
    assert "It has: tcp" in server.record("blocks", "4", 5353, options=[*SEND, "--send-to=80"], status=2).stderr


def test_a_server_with_no_messages_is_told_what_to_do(server):
    errors = server.bridge("fuzz", "--time", 200, "--fixed-args", "--", "./prog", "blocks", "4", status=2).stderr
    assert "refused it a socket" in errors and "--send FILE" in errors


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--send", "missing"], "cannot read missing"),
        (["--send", "."], "--send @@ --seeds ."),
        (["--send-to", "80"], "no message"),
        (["--send", "marked"], "which ends a message"),
    ],
)
def test_bad_messages_are_refused(server, words, said):
    server.write("marked", b"one" + messages.END + b"two")
    assert said in server.record("blocks", "4", options=words, status=2).stderr


def test_a_server_finds_the_loopback_interface_alone_and_can_give_up_root(bench):
    bench.build("daemon_start.c")
    bench.write("hello", "hello")
    bench.record(options=["--send", "hello", "--function=main", "--function=take"])
    assert [unit["faithful"] for unit in bench.units()] == [True, True] and bench.ask("report")["findings"] == []
    assert "crash" in bench.lift("take", text=WIDE)
    assert [finding["function"] for finding in bench.ask("report")["findings"]] == ["take"]
