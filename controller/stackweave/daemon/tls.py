"""TLS for both listeners. Nothing here loads a framework."""

import ssl
from dataclasses import dataclass
from pathlib import Path

from stackweave.errors import InputError


@dataclass(frozen=True)
class Identity:
    """With an `authority`, only clients whose certificates it signed are let in. `prefix` starts the flags."""

    certificate: Path
    key: Path
    authority: Path | None
    prefix: str

    @staticmethod
    def of(
        certificate: Path | None, key: Path | None, authority: Path | None, prefix: str
    ) -> "Identity | None":
        if certificate and key:
            return Identity(certificate, key, authority, prefix)
        if certificate or key or authority:
            raise InputError(f"TLS needs both {prefix}-cert and {prefix}-key")
        return None

    def context(self) -> ssl.SSLContext:
        for flag, file in (("cert", self.certificate), ("key", self.key), ("ca", self.authority)):
            if file and not file.is_file():
                raise InputError(f"there is no file {file}", source=f"{self.prefix}-{flag}")
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        try:
            context.load_cert_chain(self.certificate, self.key, password="")
            if self.authority:
                context.load_verify_locations(self.authority)
                context.verify_mode = ssl.CERT_REQUIRED
        except OSError as error:
            cause = f"expected PEM certificates, and the key that belongs, with no password: {error.strerror}"
            raise InputError(cause, source=f"{self.prefix}-cert") from None
        return context
