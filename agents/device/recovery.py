"""Brings back the components that a call which raised has put out of service."""

from contextlib import closing
from functools import partial
from typing import NoReturn

import anyio

from agents.concurrency import background
from agents.device.driver import Driver, overrides
from agents.device.faults import Faults
from agents.device.thread import DriverThread

ASK_EVERY_S = 1.0


async def recover(driver: Driver, faults: Faults) -> NoReturn:
    asking: set[str] = set()

    async def ask(component: str) -> None:
        asked_at = anyio.current_time()
        if await device_works(driver, component):
            faults.vouch(component, asked_at)
        asking.remove(component)

    async with background() as tasks:
        while True:
            await anyio.sleep(ASK_EVERY_S)
            if overrides(driver, "check_device"):
                for component in faults.suspects() - asking:
                    asking.add(component)
                    tasks.start_soon(ask, component)
            else:
                faults.try_again()


async def device_works(driver: Driver, component: str) -> bool:
    """On a thread of its own, since a dead device may keep the call waiting."""
    with closing(DriverThread("driver-check_device")) as thread:
        return await thread.run(partial(driver.check_device, component)) is None
