"""The SQL archive, where the ledger stays for good."""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import msgspec
import sqlalchemy as sql
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import SQLAlchemyError

from rater.errors import RaterError, StoreUnavailable
from rater.folders import give_to_owner, make_folder
from rater.settings import Settings
from rater.store import schema
from rater.store.records import Entry
from rater.store.schema import ledger, properties
from rater.store.totals import add_to_totals

_PATIENCE_SECONDS = 20
_PAGE = 2000
_WRITE_LOCK = 0x7261746572

_decode = msgspec.json.Decoder(Entry).decode


def decode_entry(body: str) -> Entry:
    try:
        return _decode(body)
    except msgspec.MsgspecError as error:
        raise RaterError(f"the archived entry {body[:100]!r} is damaged: {error}") from error


class Archive:
    def __init__(self, settings: Settings) -> None:
        self._engine = _open_engine(settings)
        self.name = self._engine.url.render_as_string()
        self._prepare()

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def reading(self) -> Iterator[sql.Connection]:
        try:
            with self._engine.connect() as connection:
                yield connection
        except SQLAlchemyError as error:
            cause = str(getattr(error, "orig", None) or error).strip().splitlines()[0]
            raise StoreUnavailable(f"archive {self.name}: {cause}") from error

    @contextmanager
    def writing(self) -> Iterator[sql.Connection]:
        """One writer at a time, so that rows appear in the order of their numbers."""
        with self.reading() as connection:
            if self._engine.name == "sqlite":
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.execute(sql.select(sql.func.pg_advisory_xact_lock(_WRITE_LOCK)))
            yield connection
            connection.commit()

    @contextmanager
    def snapshot(self) -> Iterator[sql.Connection]:
        """All reads see the archive as it was at the first."""
        with self.reading() as connection:
            if self._engine.name == "sqlite":
                connection.exec_driver_sql("BEGIN")
            else:
                connection.execution_options(isolation_level="REPEATABLE READ")
            yield connection

    def continue_numbering(self, connection: sql.Connection) -> None:
        """After rows were inserted with their own numbers. SQLite needs no telling."""
        if self._engine.name == "sqlite":
            return
        for table in schema.metadata.sorted_tables:
            if (column := table.autoincrement_column) is not None:
                sequence = sql.func.pg_get_serial_sequence(table.name, column.name)
                connection.execute(sql.select(sql.func.setval(sequence, sql.func.max(column))))

    def insert_new(self, table: sql.Table) -> sql.Insert:
        insert = sqlite.insert if self._engine.name == "sqlite" else postgresql.insert
        return insert(table).on_conflict_do_nothing()

    def _prepare(self) -> None:
        with self.reading() as connection:
            exists = sql.inspect(connection).has_table(properties.name)
        if not exists:
            with self.writing() as connection:
                schema.metadata.create_all(connection)
                first = {"name": "format", "value": str(schema.FORMAT)}
                connection.execute(self.insert_new(properties), first)
        if (found := self.read_property("format")) != str(schema.FORMAT):
            raise RaterError(f"archive {self.name} has format {found}; upgrade callrater to use it")

    def read_property(self, name: str) -> str | None:
        with self.reading() as connection:
            value: str | None = connection.scalar(
                sql.select(properties.c.value).where(properties.c.name == name)
            )
        return value

    def write_property(self, name: str, value: str) -> None:
        with self.writing() as connection:
            connection.execute(properties.delete().where(properties.c.name == name))
            connection.execute(properties.insert(), {"name": name, "value": value})

    def add(self, entries: Sequence[tuple[Entry, int, str]]) -> None:
        """Takes entries with their position and JSON. One that is here already is left alone."""
        with self.writing() as connection:
            last = connection.scalar(sql.select(sql.func.max(ledger.c.seq))) or 0
            connection.execute(self.insert_new(ledger), [_row(*item) for item in entries])
            key = sql.select(ledger.c.subscriber, ledger.c.entry_id, ledger.c.revision)
            new = set(map(tuple, connection.execute(key.where(ledger.c.seq > last))))
            counted = []
            for entry, _, _ in entries:
                if (identity := (entry.subscriber, entry.id, entry.revision)) in new:
                    new.remove(identity)
                    counted += [(entry, 1), *((old, -1) for old in _supersede(connection, entry))]
            add_to_totals(connection, ((entry.cdr, sign) for entry, sign in counted if entry.cdr))

    def rows_with_number(self, prefix: str, most: int) -> list[int] | None:
        """The rows whose number starts so, or None if there are more than `most`."""
        starts_so = (ledger.c.number >= prefix) & (ledger.c.number <= prefix + "~")
        with self.reading() as connection:
            rows = list(
                connection.scalars(sql.select(ledger.c.seq).where(starts_so).limit(most + 1))
            )
        return rows if len(rows) <= most else None

    def revisions(self, entry_id: str, subscriber: str | None = None) -> list[Entry]:
        same = _same_entry(subscriber, entry_id)
        with self.reading() as connection:
            query = sql.select(ledger.c.body).where(same).order_by(ledger.c.revision)
            return [decode_entry(body) for body in connection.scalars(query)]

    def page(
        self,
        where: Sequence[sql.ColumnElement[bool]],
        size: int,
        after: tuple[float, int] | None = None,
        newest_first: bool = False,
    ) -> list[tuple[tuple[float, int], Entry]]:
        """Entries in order of time, each with the cursor that continues behind it."""
        order = (ledger.c.at, ledger.c.seq)
        query = sql.select(*order, ledger.c.body).where(*where).limit(size)
        query = query.order_by(*(column.desc() if newest_first else column for column in order))
        if after:
            place = sql.tuple_(*order)
            query = query.where(place < after if newest_first else place > after)
        with self.reading() as connection:
            return [((at, seq), decode_entry(body)) for at, seq, body in connection.execute(query)]

    def entries(self, *where: sql.ColumnElement[bool]) -> Iterator[Entry]:
        """Oldest first, in flat memory and with no transaction held open."""
        after = None
        while rows := self.page(where, _PAGE, after):
            after = rows[-1][0]
            yield from (entry for _, entry in rows)

    def subscribers_with_changes(self) -> Iterator[str]:
        """In order, those since removed too."""
        last = ""
        while True:
            query = sql.select(ledger.c.subscriber).distinct().order_by(ledger.c.subscriber)
            query = query.where(ledger.c.subscriber > last, ledger.c.position > 0).limit(_PAGE)
            with self.reading() as connection:
                page = connection.scalars(query).all()
            if not page:
                return
            yield from page
            last = page[-1]

    def last_positions(self, subscribers: Sequence[str]) -> dict[str, int]:
        query = sql.select(ledger.c.subscriber, sql.func.max(ledger.c.position))
        query = query.where(ledger.c.subscriber.in_(subscribers)).group_by(ledger.c.subscriber)
        with self.reading() as connection:
            return {subscriber: last for subscriber, last in connection.execute(query)}  # noqa: C416

    def changes_of(self, subscriber: str, up_to: int = 2**62) -> Iterator[Entry]:
        """The entries that changed an account, in the order in which they did."""
        query = sql.select(ledger.c.body).order_by(ledger.c.position, ledger.c.seq)
        query = query.where(ledger.c.subscriber == subscriber, ledger.c.position.between(1, up_to))
        with self.reading() as connection:
            yield from map(
                decode_entry, connection.scalars(query.execution_options(yield_per=_PAGE))
            )


def _supersede(connection: sql.Connection, entry: Entry) -> list[Entry]:
    if entry.revision == 1:
        return []
    older = _same_entry(entry.subscriber, entry.id) & (ledger.c.revision < entry.revision)
    update = ledger.update().where(older, ~ledger.c.superseded).values(superseded=True)
    return [decode_entry(body) for body in connection.scalars(update.returning(ledger.c.body))]


def _same_entry(subscriber: str | None, entry_id: str) -> sql.ColumnElement[bool]:
    same = ledger.c.entry_id == entry_id
    return same if subscriber is None else same & (ledger.c.subscriber == subscriber)


def _row(entry: Entry, position: int, body: str) -> dict[str, Any]:
    cdr = entry.cdr
    return {
        "subscriber": entry.subscriber,
        "entry_id": entry.id,
        "revision": entry.revision,
        "position": position,
        "kind": entry.kind,
        "at": entry.at,
        "superseded": False,
        "service": cdr.service if cdr else "",
        "period": cdr.period if cdr else "",
        "call_class": cdr.call_class if cdr else "",
        "outcome": cdr.outcome if cdr else "",
        "reason": cdr.reason if cdr else "",
        "number": cdr.number if cdr else "",
        "cost": cdr.cost if cdr else 0,
        "body": body,
    }


def _open_engine(settings: Settings) -> sql.Engine:
    if not settings.archive_url:
        path = make_folder(settings.data_path) / "archive.sqlite"
        try:
            if not path.exists():
                path.touch(mode=0o660)
                give_to_owner(path)
        except OSError as error:
            raise StoreUnavailable(f"archive {path}: {error.strerror}") from error
        return _sqlite_engine(sql.URL.create("sqlite", database=str(path)))
    try:
        url = sql.make_url(settings.archive_url)
    except (SQLAlchemyError, ValueError):
        url = sql.URL.create("unknown")
    if url.drivername == "sqlite" and url.database:
        return _sqlite_engine(url)
    if url.get_backend_name() not in ("postgresql", "postgres"):
        raise RaterError("archive_url is neither sqlite:////PATH nor postgresql://USER@HOST/NAME")
    waits = {
        "connect_timeout": 5,
        "tcp_user_timeout": 1000 * _PATIENCE_SECONDS,
        "options": f"-c lock_timeout={_PATIENCE_SECONDS}s",
    }
    try:
        url = url.set(drivername="postgresql+psycopg")
        return sql.create_engine(url, connect_args=waits, pool_pre_ping=True)
    except ImportError:
        raise RaterError("PostgreSQL needs callrater installed with its [postgres] extra") from None


def _sqlite_engine(url: sql.URL) -> sql.Engine:
    engine = sql.create_engine(url, connect_args={"timeout": _PATIENCE_SECONDS})

    @sql.event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        _enable_write_ahead_log(connection)
        # Redis forgets an entry once it is committed here, so a commit must reach the disk.
        connection.execute("PRAGMA synchronous = FULL")
        # An erased number must not stay readable in the file's free space.
        connection.execute("PRAGMA secure_delete = ON")

    return engine


def _enable_write_ahead_log(connection: Any) -> None:
    # SQLite does not wait for this lock as it does for others.
    for _ in range(100):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise
            time.sleep(0.05)
        else:
            return
