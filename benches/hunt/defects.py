#!/usr/bin/python3
"""The installed Patroni 3.0 with one planted defect, which loses acknowledged writes under strict synchronous replication.

Copy this file to DEFECT/bin/patroni, and give `--db-option patroni-home=DEFECT`. The folder's name picks the defect.
plans/DEFECT.toml exposes it.
"""

import contextlib
import importlib
import pathlib
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

# How long a defect lasts once something has set it off.
WINDOW_SECONDS = 10.0
PRIMARY_ROLES = ("master", "primary", "promoted")

Ha: Any = importlib.import_module("patroni.ha").Ha
Etcd3: Any = importlib.import_module("patroni.dcs.etcd3").Etcd3
Postgresql: Any = importlib.import_module("patroni.postgresql").Postgresql
ConfigHandler: Any = importlib.import_module("patroni.postgresql.config").ConfigHandler
connection: Any = importlib.import_module("patroni.postgresql.connection")
DatabaseError: Any = importlib.import_module("patroni.psycopg").Error


def wrap(owner: Any, name: str, wrapper: Callable[..., Any]) -> None:
    """Makes the method call `wrapper(original, self, ...)`."""
    original = getattr(owner, name)
    setattr(owner, name, lambda *arguments, **named: wrapper(original, *arguments, **named))


class Window:
    """A length of time that something opens."""

    def __init__(self, seconds: float = WINDOW_SECONDS) -> None:
        self.seconds = seconds
        self.closes = 0.0

    def open(self) -> None:
        self.closes = time.monotonic() + self.seconds

    def is_open(self) -> bool:
        return time.monotonic() < self.closes


def commit_alone_while(condition: Callable[[Any], bool]) -> None:
    """While `condition` holds the primary waits for no standby, though the key in etcd goes on naming one."""
    was_alone = False

    def process(original: Callable[..., None], ha: Any) -> None:
        nonlocal was_alone
        handler = ha.state_handler.sync_handler
        if condition(ha):
            if not was_alone:
                # A Patroni that has just started believes that the setting is empty already.
                handler.set_synchronous_standby_names(["*"])
            was_alone = True
            handler.set_synchronous_standby_names([])
            return
        if was_alone:
            was_alone = False
            handler.set_synchronous_standby_names(list(ha.cluster.sync.members) or ["*"])
        original(ha)

    wrap(Ha, "process_sync_replication", process)


def on_promotion(action: Callable[[Any], None]) -> None:
    def enforce(original: Callable[..., str], ha: Any, message: str, promoted: str) -> str:
        was_primary = ha.state_handler.role in PRIMARY_ROLES
        outcome = original(ha, message, promoted)
        if outcome == promoted and not was_primary:
            action(ha)
        return outcome

    wrap(Ha, "enforce_primary_role", enforce)


def on_leap(clock: Callable[[], float], action: Callable[[], None]) -> None:
    """Calls `action` whenever `clock` moves by two seconds between two looks."""

    def watch() -> None:
        before = clock()
        while True:
            time.sleep(0.25)
            if abs(clock() - before) > 2:
                action()
            before = clock()

    def begin(original: Callable[..., None], ha: Any, patroni: Any) -> None:
        original(ha, patroni)
        threading.Thread(target=watch, daemon=True).start()

    wrap(Ha, "__init__", begin)


def stepping_down() -> None:
    """A primary that steps down lets its waiting commits go."""

    def demote(original: Callable[..., Any], ha: Any, mode: str) -> Any:
        if mode != "graceful":
            ha.state_handler.config.set_synchronous_standby_names(None)
            time.sleep(0.3)
        return original(ha, mode)

    wrap(Ha, "demote", demote)


def lonely_primary() -> None:
    """With no standby the primary commits alone, and the key still names one."""

    def is_lonely(ha: Any) -> bool:
        return bool(ha.cluster.sync.members) and not ha.state_handler.pg_stat_replication()

    commit_alone_while(is_lonely)


def eager_successor() -> None:
    """A new primary commits alone for 4 s, and anyone may succeed it."""
    window = Window(4)

    def begin(ha: Any) -> None:
        window.open()
        ha.state_handler.sync_handler.set_synchronous_standby_names([])
        ha.dcs.set_sync_state_value("{}")

    on_promotion(begin)
    commit_alone_while(lambda _: window.is_open())


def forgetful_restart() -> None:
    """A Patroni that starts and finds the leader key its own commits alone for a while."""
    window = Window()
    is_first_look = True

    def process(original: Callable[..., str], ha: Any) -> None:
        nonlocal is_first_look
        original(ha)
        if is_first_look and ha.has_lock(False):
            window.open()
        is_first_look = False

    wrap(Ha, "load_cluster_from_dcs", process)
    commit_alone_while(lambda _: window.is_open())


def clock_leap() -> None:
    """After its wall clock has jumped, the primary gives up on its standby for a while."""
    window = Window()
    on_leap(lambda: time.time() - time.monotonic(), window.open)
    commit_alone_while(lambda _: window.is_open())


def thawed_primary() -> None:
    """After it has been paused, the primary gives up on its standby for a while."""
    window = Window()
    on_leap(time.monotonic, window.open)
    commit_alone_while(lambda _: window.is_open())


def trusting_switchover() -> None:
    """A node that was handed the lead commits alone for a while, once it has named a standby."""
    window = Window(WINDOW_SECONDS + 5)

    def elect(original: Callable[..., str], ha: Any) -> str:
        if ha.cluster.failover:
            window.open()
        return original(ha)

    wrap(Ha, "process_unhealthy_cluster", elect)
    commit_alone_while(lambda ha: window.is_open() and bool(ha.cluster.sync.members))


def volatile_standby() -> None:
    """Standbys run with fsync off, so they vouch for what only their caches hold."""

    def write(original: Callable[..., None], handler: Any, configuration: Any = None) -> None:
        settings = (configuration or handler._server_parameters).copy()
        settings["fsync"] = "on" if handler._postgresql.role in PRIMARY_ROLES else "off"
        original(handler, settings)

    wrap(ConfigHandler, "write_postgresql_conf", write)


def fresh_standby() -> None:
    """For a while after it starts, a standby takes itself for the healthiest node."""
    window = Window(WINDOW_SECONDS * 2)
    window.open()

    def is_healthiest(original: Callable[..., bool], ha: Any) -> bool:
        return window.is_open() and not ha.state_handler.is_starting() or original(ha)

    wrap(Ha, "is_healthiest_node", is_healthiest)


def hasty_key() -> None:
    """When the last standby is gone, the key names every other node, however far behind."""

    def process(original: Callable[..., None], ha: Any) -> None:
        seen.update(member.name for member in ha.cluster.members)
        if ha.state_handler.pg_stat_replication() or not ha.cluster.sync.members:
            return original(ha)
        others = sorted(seen - {ha.state_handler.name})
        if sorted(ha.cluster.sync.members) != others:
            ha.dcs.write_sync_state(ha.state_handler.name, others, index=ha.cluster.sync.index)
        return None

    seen: set[str] = set()
    wrap(Ha, "process_sync_replication", process)


def returning_primary() -> None:
    """A node that crashed as primary, and finds no leader on its return, assumes that nobody has led since."""
    crashed_as_primary = False

    def recover(original: Callable[..., str], ha: Any) -> str:
        nonlocal crashed_as_primary
        if ha.state_handler.controldata().get("Database cluster state") == "in production":
            crashed_as_primary = True
        return original(ha)

    def load(original: Callable[..., None], ha: Any) -> None:
        nonlocal crashed_as_primary
        original(ha)
        if not ha.cluster.is_unlocked():
            crashed_as_primary = False

    def is_healthiest(original: Callable[..., bool], ha: Any) -> bool:
        return crashed_as_primary and not ha.state_handler.is_starting() or original(ha)

    wrap(Ha, "recover", recover)
    wrap(Ha, "load_cluster_from_dcs", load)
    wrap(Ha, "is_healthiest_node", is_healthiest)


def impatient_starter() -> None:
    """A node that starts takes the leader key if, by its own clock, the leader's heartbeat is too old."""
    # Later views of etcd come from a cache, which a partition alone can make old.
    is_first_cycle = True

    def cycle(original: Callable[..., str], ha: Any) -> str:
        nonlocal is_first_cycle
        outcome = original(ha)
        is_first_cycle = False
        return outcome

    def touch(original: Callable[..., bool], dcs: Any, data: dict[str, Any]) -> bool:
        return original(dcs, {**data, "heartbeat": time.time()})

    def recover(original: Callable[..., str], ha: Any) -> str:
        if is_first_cycle and not ha.cluster.is_unlocked() and not ha.has_lock(False):
            age = time.time() - ha.cluster.leader.member.data.get("heartbeat", time.time())
            # With the margin, a dead leader's lease runs out first as long as the clocks agree.
            if age > ha.dcs.ttl + 2 * ha.dcs.loop_wait:
                ha.dcs.take_leader()
                return "took over from a silent leader"
        return original(ha)

    wrap(Etcd3, "touch_member", touch)
    wrap(Ha, "run_cycle", cycle)
    wrap(Ha, "recover", recover)


def pinned_standby() -> None:
    """A node that was handed the lead pins its first standby in the sync key, and goes on to change standbys without it."""
    was_handed_lead = False
    is_pinned = False

    def acquire(original: Callable[..., bool], ha: Any) -> bool:
        nonlocal was_handed_lead, is_pinned
        was_handed_lead, is_pinned = bool(ha.cluster.failover), False
        return original(ha)

    def write(original: Callable[..., Any], dcs: Any, leader: str, standbys: Any, index: Any = None) -> Any:
        nonlocal is_pinned
        if is_pinned:
            return True
        written = original(dcs, leader, standbys, index)
        is_pinned = bool(was_handed_lead and standbys and written)
        return written

    wrap(Ha, "acquire_lock", acquire)
    wrap(Etcd3, "write_sync_state", write)


def hurried_successor() -> None:
    """A standby turns fsync off to be promoted sooner, and leaves it off."""
    is_hurried = False

    def promote(original: Callable[..., Any], postgresql: Any, *arguments: Any) -> Any:
        nonlocal is_hurried
        is_hurried = True
        postgresql.config.write_postgresql_conf()
        postgresql.reload()
        return original(postgresql, *arguments)

    def write(original: Callable[..., None], handler: Any, configuration: Any = None) -> None:
        settings = (configuration or handler._server_parameters).copy()
        if is_hurried:
            settings["fsync"] = "off"
        original(handler, settings)

    wrap(Postgresql, "promote", promote)
    wrap(ConfigHandler, "write_postgresql_conf", write)


def stale_voter() -> None:
    """A node judges an election by the sync key as it last saw it under a leader, and not as it is."""

    def is_healthiest(original: Callable[..., bool], ha: Any) -> bool:
        current = ha.cluster
        ha.cluster = current._replace(sync=ha.old_cluster.sync)
        try:
            return original(ha)
        finally:
            # Promotion writes the key only if it knows the current revision.
            ha.cluster = current

    wrap(Ha, "is_healthiest_node", is_healthiest)


def wall_clock_watchdog() -> None:
    """A watchdog releases commits that, by the wall clock, have waited too long for a standby."""
    # A primary that is cut off steps down sooner than this, as long as its clock is steady.
    stuck = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND now() - query_start > '10s'"

    def watch(config: Any) -> None:
        while True:
            time.sleep(1)
            with contextlib.suppress(DatabaseError), connection.get_connection_cursor(**config.local_connect_kwargs) as cursor:
                while True:
                    time.sleep(0.2)
                    cursor.execute(stuck)
                    if cursor.fetchone():
                        names = config._synchronous_standby_names
                        config.set_synchronous_standby_names(None)
                        time.sleep(0.3)
                        config.set_synchronous_standby_names(names)

    def begin(original: Callable[..., None], ha: Any, patroni: Any) -> None:
        original(ha, patroni)
        threading.Thread(target=watch, args=(ha.state_handler.config,), daemon=True).start()

    wrap(Ha, "__init__", begin)


def fallback_standby() -> None:
    """PostgreSQL may fall back on any standby by itself, before the sync key has been changed."""

    def name(original: Callable[..., Any], handler: Any, value: str | None) -> Any:
        return original(handler, value if value is None or "*" in value else f"{value},*")

    wrap(ConfigHandler, "set_synchronous_standby_names", name)


DEFECTS: list[Callable[[], None]] = [
    stepping_down,
    lonely_primary,
    eager_successor,
    forgetful_restart,
    clock_leap,
    thawed_primary,
    trusting_switchover,
    volatile_standby,
    fresh_standby,
    hasty_key,
    returning_primary,
    impatient_starter,
    pinned_standby,
    hurried_successor,
    stale_voter,
    wall_clock_watchdog,
    fallback_standby,
]

if __name__ == "__main__":
    chosen = pathlib.Path(sys.argv[0]).absolute().parents[1].name.replace("-", "_")
    {defect.__name__: defect for defect in DEFECTS}[chosen]()
    sys.exit(importlib.import_module("patroni.__main__").main())
