"""Repeating the requests that Prefect's server drops because its SQLite database is busy.

A transaction that reads and then writes fails at once if another has written meanwhile, whatever
the timeout. The server rolls it back and answers 503. Prefect's client tries again, but its
dashboard does not, so the server does that for everyone.
"""

import asyncio
from contextlib import suppress

from starlette.types import ASGIApp, Message, Receive, Scope, Send

PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4)


class RetryWhileBusy:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        heard: list[Message] = []
        for pause in (*PAUSES, None):
            if await self._answer(scope, heard, receive, send, last=pause is None):
                break
            await asyncio.sleep(pause or 0)
        return None

    async def _answer(
        self, scope: Scope, heard: list[Message], receive: Receive, send: Send, *, last: bool
    ) -> bool:
        """One try, which gets the messages that earlier ones `heard`. False if it was dropped."""
        again, busy = iter(heard.copy()), False

        async def replay() -> Message:
            with suppress(StopIteration):
                return next(again)
            heard.append(await receive())
            return heard[-1]

        async def forward(message: Message) -> None:
            nonlocal busy
            busy = busy or (message.get("status") == 503 and not last)
            if not busy:
                await send(message)

        try:
            await self.app(dict(scope), replay, forward)
        except Exception:  # Starlette raises the error after it has answered.
            if not busy:
                raise
        return not busy
