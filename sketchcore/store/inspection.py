"""What to tell an operator about how the store is set up."""

from sketchcore.store.layout import COLLECTIONS_KEY
from sketchcore.store.link import Link
from sketchcore.store.node import pack, parse_info

_OLDEST_MAJOR = 7


async def require_serving(link: Link) -> None:
    """Raises unless the store answers a read. A cluster with a slot unserved refuses them all."""
    await link.call(COLLECTIONS_KEY, "EXISTS", COLLECTIONS_KEY)


async def risks(link: Link) -> list[str]:
    """Each setting of any primary under which acknowledged data can be lost."""
    found: dict[str, None] = {}
    for node in await link.primaries():
        text = await node.reads.submit(pack("INFO"))
        if not isinstance(text, bytes):
            found["INFO is not available, so eviction and persistence were not checked"] = None
            continue
        info = parse_info(text)
        # Managed services often hide CONFIG; then the fsync policy is simply not known.
        fsync = await node.reads.submit(pack("CONFIG", "GET", "appendfsync"))
        if isinstance(fsync, list) and fsync and not node.options.fsync:
            info["appendfsync"] = fsync[1].decode()
        found |= dict.fromkeys(_judge(info))
    return list(found)


def _judge(info: dict[str, str]) -> list[str]:
    found = []
    version = info.get("redis_version", str(_OLDEST_MAJOR))
    if int(version.partition(".")[0]) < _OLDEST_MAJOR:
        found.append(
            f"Redis {version} cannot run the store's scripts; use {_OLDEST_MAJOR}.0 or later"
        )
    if (policy := info.get("maxmemory_policy", "noeviction")) != "noeviction":
        found.append(
            f"maxmemory-policy is {policy}: Redis may silently drop sketches or request ids. "
            "Set it to noeviction"
        )
    if info.get("aof_enabled") == "0":
        found.append(
            "persistence is off (appendonly no): a restart loses every write since the last "
            "snapshot, if there is one. Set appendonly yes"
        )
    elif (fsync := info.get("appendfsync", "always")) != "always":
        found.append(
            f"appendfsync is {fsync}: a crash can lose the latest acknowledged writes. Set it to "
            "always"
        )
    return found
