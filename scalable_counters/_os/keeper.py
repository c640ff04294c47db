"""The keeper: a process that holds a pool open for as long as the command of `run` lasts.

Servers close the descriptors that they inherit, as uWSGI does at every reload. An anonymous pool
would then be lost to any process that had not yet mapped it. Each back end has these functions:

    start(pool, secret)      starts a keeper if the pool needs one, and returns its address or ""
    path_of(address)         returns a path that leads to the pool, or None
    ask(address, secret)     returns the descriptors that the keeper sends, if that path fails
"""

from . import IS_LINUX

if IS_LINUX:
    from .linux_keeper import ask, path_of, start
else:
    from .posix_keeper import ask, path_of, start

__all__ = ["ask", "path_of", "start"]
