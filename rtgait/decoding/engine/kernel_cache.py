"""numba's cache of compiled code, made safe against damage. A power cut can leave its files empty or half written."""

import hashlib
import pickle
from contextlib import suppress
from typing import Any

from numba.core import caching, serialize, sigutils


class _Checksummed(caching.CompileResultCacheImpl):
    """Damaged machine code can load without an error, and then crash or compute something else."""

    def reduce(self, compiled: Any) -> tuple[bytes, bytes]:
        data = serialize.dumps(super().reduce(compiled))
        return hashlib.sha256(data).digest(), data

    def rebuild(self, context: Any, stored: tuple[bytes, bytes]) -> Any:
        checksum, data = stored
        if hashlib.sha256(data).digest() != checksum:
            raise ValueError("the checksum does not match")
        return super().rebuild(context, pickle.loads(data))


class KernelCache(caching.FunctionCache):
    """Whatever cannot be loaded is compiled again, and whatever cannot be saved is used all the same."""

    _impl_class = _Checksummed

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except Exception:  # Unpickling damaged bytes can raise anything.
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that compile at once can leave an index that names each other's files.
        is_the_one = compiled is not None and compiled.signature.args == tuple(sigutils.normalize_signature(sig)[0])
        return compiled if is_the_one else None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):  # A full disk, or a damaged index that could not be replaced.
            super().save_overload(sig, data)
