"""A queue of kernel calls, which threads work off without the GIL while Python prepares the next ones.

    number = queue.post(read_picture, job)
    ...
    queue.finish(number)

To share one kernel's rows costs a wake-up and two turns at the GIL, which is much for a small picture, and leaves the
other threads idle while Python keeps the books. Here they stay in one kernel for as long as calls keep coming.
"""

import ctypes
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Annotated, Any, cast

from halfpel.stages.jit.kernel import Kernel, inline, kernel
from halfpel.stages.jit.machine import call_entry, claim, publish, wait_for
from halfpel.stages.jit.structs import I64, Records, Struct

NO_CALL, _FAILED = -1, -2
_ROOM = 128
"""The most calls that are not finished."""
_WAITING, _STARTED, _ENDING, _DONE = range(4)
"""A call is ending once one thread has returned from it, so that no other need join."""
_BARRED, _JOINING, _FOLLOWING, _READY, _WANTED = range(5)
_PATIENCE = 500_000
"""How often a helper looks for a new call before it leaves. That takes about 0.3 ms, more than Python needs for one."""


class _Call(Struct):
    entry: int
    job: int
    after: int
    behind: int
    is_shared: bool
    is_urgent: bool
    state: int
    threads: int


class _Board(Struct):
    """Only a thread that holds the lock touches the calls."""

    tickets: Annotated[I64, 1]
    turn: Annotated[I64, 1]
    first: int
    """The number of the oldest call that is not done."""
    count: int
    has_failed: bool
    calls: Records[_Call]
    changes: Annotated[I64, 1]
    """Rises whenever a waiting thread may have something to do."""


class CallQueue:
    """Calls start in the order in which they were posted, as far as they are ready. No result may depend on that."""

    def __init__(self, threads: int, start_helper: Callable[[Callable[[], None]], None]) -> None:
        self._start_helper, self._board = start_helper, _Board(calls=_Call.zeros(_ROOM))
        self._kept: deque[object] = deque()
        """What the latest calls use. It must live until they are done, even if nobody wants their results any more."""
        self._first = 0
        """All calls before this one are known to be done."""
        self._posting = threading.RLock()
        self._vacancies = deque([None] * (threads - 1))
        """One for each helper that is not at work."""

    def post(
        self,
        work: Callable[[Any], None],
        job: Struct,
        keep: object = None,
        after: int = NO_CALL,
        behind: int = NO_CALL,
        *,
        is_shared: bool = False,
        is_urgent: bool = False,
    ) -> int:
        """Have `work(job)` called once the call `after` is done, and return the number of this one.

        The call that it is `behind` must have started. It then waits by itself for what it needs of that one.

        `keep` owns whatever the job knows only by its address. If the call `is_shared`, threads with nothing else to
        do make it too. It must then claim its pieces from a counter. One that `is_urgent` holds up many others, so
        helpers start it before older ones.
        """
        board = self._board
        with self._posting:
            if (number := board.count) - board.first >= _ROOM:
                self.finish(number - _ROOM)
            self._kept.append((job, keep))
            _add(board, _entry_of(work), ctypes.addressof(job), after, behind, is_shared, is_urgent)
        self._summon()
        return number

    def finish(self, number: int) -> None:
        """Work on any calls until that one is done."""
        board = self._board
        if number < self._first:
            return
        if board.count - board.first > 1:
            self._summon()
        if (first := _serve(board, number)) == _FAILED:
            raise IndexError("a posted kernel went out of bounds")
        with self._posting:
            self._first = first
            while len(self._kept) > board.count - first:
                self._kept.popleft()

    def _summon(self) -> None:
        while self._vacancies:
            with suppress(IndexError):  # another stage has taken the last
                self._vacancies.pop()
                self._start_helper(self._help)

    def _help(self) -> None:
        _serve(self._board, NO_CALL)
        self._vacancies.append(None)


@cache
def _entry_of(work: Callable[[Any], None]) -> int:
    return ctypes.cast(cast(Any, cast(Kernel, work).load()), ctypes.c_void_p).value or 0


@inline
def _lock(board: _Board) -> None:
    wait_for(board.turn, 0, claim(board.tickets))


@inline
def _unlock(board: _Board) -> None:
    publish(board.turn, 0, board.turn[0] + 1)


@kernel
def _add(board: _Board, entry: int, job: int, after: int, behind: int, is_shared: bool, is_urgent: bool) -> None:
    _lock(board)
    call = board.calls[board.count % _ROOM]
    call.entry, call.job, call.after, call.behind = entry, job, after, behind
    call.is_shared, call.is_urgent, call.state = is_shared, is_urgent, _WAITING
    board.count += 1
    claim(board.changes)
    _unlock(board)


@inline
def _is_done(board: _Board, number: int) -> bool:
    return number < board.first or board.calls[number % _ROOM].state == _DONE


@inline
def _rank(board: _Board, number: int, until: int) -> int:
    """How much a thread would like to work on a call. A helper, which waits for none, takes urgent ones first."""
    call = board.calls[number % _ROOM]
    if call.state != _WAITING:
        return _JOINING if call.state == _STARTED and call.is_shared else _BARRED
    has_lead = call.behind < board.first or board.calls[call.behind % _ROOM].state != _WAITING
    if not (has_lead and _is_done(board, call.after)):
        return _BARRED
    if not _is_done(board, call.behind):
        return _FOLLOWING
    return _WANTED if number == until or (call.is_urgent and until == NO_CALL) else _READY


@inline
def _next_call(board: _Board, until: int) -> int:
    """The oldest of the highest rank."""
    best, highest = NO_CALL, _BARRED
    for number in range(board.first, board.count):
        rank = _rank(board, number, until)
        if rank > highest:
            best, highest = number, rank
    return best


@kernel
def _serve(board: _Board, until: int) -> int:
    """Until that call is done; or with NO_CALL, until none has come for a while. Return `first`, or _FAILED."""
    _lock(board)
    while until == NO_CALL or not _is_done(board, until):
        number, seen = _next_call(board, until), board.changes[0]
        if number != NO_CALL:
            _run(board, board.calls[number % _ROOM])
            continue
        _unlock(board)
        if until != NO_CALL:
            wait_for(board.changes, 0, seen + 1)
        elif not _changes_soon(board, seen):
            return NO_CALL
        _lock(board)
    first = _FAILED if board.has_failed else board.first
    _unlock(board)
    return first


@inline
def _run(board: _Board, call: _Call) -> None:
    """The lock is held before and after."""
    call.state, call.threads = _STARTED, call.threads + 1
    claim(board.changes)
    _unlock(board)
    status = call_entry(call.entry, call.job)
    _lock(board)
    call.threads -= 1
    call.state = _ENDING if call.threads else _DONE
    board.has_failed |= status != 0
    while board.first < board.count and board.calls[board.first % _ROOM].state == _DONE:
        board.first += 1
    claim(board.changes)


@inline
def _changes_soon(board: _Board, seen: int) -> bool:
    for _ in range(_PATIENCE):
        wait_for(board.changes, 0, 0)  # never waits, but has the counter read anew
        if board.changes[0] != seen:
            return True
    return False


KERNELS = _add, _serve
"""For a warm-up."""
