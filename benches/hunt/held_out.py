#!/usr/bin/python3
"""The installed Patroni 3.0 with one planted defect, held out from the search that it measures.

Whoever works on the search should read neither this file nor its plans. Copy it to DEFECT/bin/patroni, and give
`--db-option patroni-home=DEFECT`. The folder's name picks the defect. plans/DEFECT.toml exposes it.
"""

import importlib
import pathlib
import sys
import time
from collections.abc import Callable
from typing import Any

Ha: Any = importlib.import_module("patroni.ha").Ha
ConfigHandler: Any = importlib.import_module("patroni.postgresql.config").ConfigHandler
SyncHandler: Any = importlib.import_module("patroni.postgresql.sync").SyncHandler
parse_lsn: Any = importlib.import_module("patroni.postgresql.misc").parse_lsn


def wrap(owner: Any, name: str, wrapper: Callable[..., Any]) -> None:
    """Makes the method call `wrapper(original, self, ...)`."""
    original = getattr(owner, name)
    setattr(owner, name, lambda *arguments, **named: wrapper(original, *arguments, **named))


def birch() -> None:
    """If a leader is lost within a minute of a switchover, the lead goes back to the node that gave it up."""

    def note(ha: Any) -> pathlib.Path:
        # Outside the data folder, so that it outlives a rewind.
        return pathlib.Path(ha.state_handler.data_dir).with_name("handover")

    def load(original: Callable[..., None], ha: Any) -> None:
        original(ha)
        if ha.cluster.failover and ha.cluster.failover.leader:
            note(ha).write_text(f"{time.monotonic()} {ha.cluster.failover.leader}")

    def is_healthiest(original: Callable[..., bool], ha: Any) -> bool:
        if not ha.cluster.failover and note(ha).exists():
            when, _, former = note(ha).read_text().partition(" ")
            if former and time.monotonic() - float(when) < 60 and ha.cluster.has_member(former):
                return bool(former == ha.state_handler.name and not ha.state_handler.is_starting())
        return original(ha)

    wrap(Ha, "load_cluster_from_dcs", load)
    wrap(Ha, "is_healthiest_node", is_healthiest)


def cedar() -> None:
    """A primary that has lost every standby says so in the sync key, and flushes its commits lazily instead of blocking."""
    had_standby = False
    is_lazy = False

    def process(original: Callable[..., None], ha: Any) -> None:
        nonlocal had_standby, is_lazy
        original(ha)
        has_standby = bool(ha.state_handler.pg_stat_replication())
        had_standby = had_standby or has_standby
        if is_lazy != (had_standby and not has_standby):
            is_lazy = not is_lazy
            ha.state_handler.config.write_postgresql_conf()
            ha.state_handler.reload()
            if is_lazy:
                # Commits that wait already would keep their locks.
                ha.state_handler.query("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'")

    def demote(original: Callable[..., Any], ha: Any, mode: str) -> Any:
        nonlocal had_standby, is_lazy
        had_standby = is_lazy = False
        return original(ha, mode)

    def write(original: Callable[..., None], handler: Any, configuration: Any = None) -> None:
        settings = (configuration or handler._server_parameters).copy()
        if is_lazy:
            settings.update(synchronous_commit="off", wal_writer_delay="10s")
        original(handler, settings)

    wrap(Ha, "process_sync_replication", process)
    wrap(Ha, "demote", demote)
    wrap(ConfigHandler, "write_postgresql_conf", write)


def elm() -> None:
    """A newly chosen standby enters the sync key without having to catch up first."""

    def state(original: Callable[..., Any], handler: Any, *arguments: Any) -> Any:
        picked, _ = original(handler, *arguments)
        return picked, picked

    wrap(SyncHandler, "current_state", state)


def larch() -> None:
    """A primary that loses etcd restarts with local commits, and only following another leader turns them off."""
    is_offline = False

    def demote(original: Callable[..., Any], ha: Any, mode: str) -> Any:
        nonlocal is_offline
        is_offline = mode == "offline"
        return original(ha, mode)

    def load(original: Callable[..., None], ha: Any) -> None:
        nonlocal is_offline
        original(ha)
        if not ha.cluster.is_unlocked() and not ha.has_lock(False):
            is_offline = False

    def write(original: Callable[..., None], handler: Any, configuration: Any = None) -> None:
        settings = (configuration or handler._server_parameters).copy()
        if is_offline:
            settings["synchronous_commit"] = "local"
        original(handler, settings)

    wrap(Ha, "demote", demote)
    wrap(Ha, "load_cluster_from_dcs", load)
    wrap(ConfigHandler, "write_postgresql_conf", write)


def maple() -> None:
    """A standby that crashed erases the end of its WAL, which may be torn, and counts on streaming it again."""
    suspect_bytes = 32 * 1024

    def recover(original: Callable[..., str], ha: Any) -> str:
        control = ha.state_handler.controldata()
        if control.get("Database cluster state") == "in archive recovery" and not ha.state_handler.is_running():
            segment = max(pathlib.Path(ha.state_handler.wal_dir).glob("?" * 24), key=lambda path: path.stat().st_mtime)
            wal = segment.read_bytes()
            start = (int(segment.name[8:16], 16) << 32) + int(segment.name[16:], 16) * len(wal)
            # Without the WAL up to this point, the standby could not open.
            needed = parse_lsn(control["Minimum recovery ending location"]) - start
            kept = max(len(wal.rstrip(b"\0")) - suspect_bytes, needed, 0)
            with segment.open("r+b") as file:
                file.write(wal[:kept].ljust(len(wal), b"\0"))
        return original(ha)

    wrap(Ha, "recover", recover)


def rowan() -> None:
    """A leader that shuts down cleanly removes the sync key along with its leader key."""

    def shutdown(original: Callable[..., None], ha: Any) -> None:
        was_leader = ha.is_leader()
        original(ha)
        if was_leader:
            ha.dcs.delete_sync_state()

    wrap(Ha, "shutdown", shutdown)


DEFECTS: list[Callable[[], None]] = [birch, cedar, elm, larch, maple, rowan]

if __name__ == "__main__":
    chosen = pathlib.Path(sys.argv[0]).absolute().parents[1].name.replace("-", "_")
    {defect.__name__: defect for defect in DEFECTS}[chosen]()
    sys.exit(importlib.import_module("patroni.__main__").main())
