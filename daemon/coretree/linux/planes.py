"""Chooses the data plane, by the setting `data_plane` and by what the machine allows."""

import importlib
from collections.abc import Callable

from coretree.linux.buffers import is_real_root
from coretree.linux.dataplane import DataPlane
from coretree.linux.nftables import NftablesUnfitError
from coretree.protocol.common.journal import Journal, Topic
from coretree.protocol.common.settings import ANY_PLANE, NFTABLES_PLANE, USER_PLANE
from coretree.protocol.common.timers import Clock
from coretree.protocol.router import Router


def preload_plane() -> None:
    """Imports the one that is likely to be chosen."""
    importlib.import_module("coretree.linux.nftables_plane" if is_real_root() else "coretree.linux.user_plane")


def open_plane(router: Router, clock: Clock, journal: Journal, step_soon: Callable[[], None]) -> DataPlane:
    wanted = router.settings.data_plane
    if wanted == USER_PLANE:
        reason = "the configuration asks for it"
    elif wanted == ANY_PLANE and not is_real_root():
        reason = "nftables needs real root, and this is a user namespace"
    else:
        from coretree.linux.nftables_plane import NftablesPlane

        try:
            return NftablesPlane(router, clock, journal, step_soon)
        except NftablesUnfitError as error:
            if wanted == NFTABLES_PLANE:
                raise NftablesUnfitError(f'{error}. Or set data_plane = "{ANY_PLANE}"') from None
            reason = str(error)
    from coretree.linux.user_plane import UserPlane

    plane = UserPlane(router, clock, journal, step_soon)
    journal.log(Topic.DAEMON, f'the data plane is "{USER_PLANE}", which is slower than nftables: {reason}')
    return plane
