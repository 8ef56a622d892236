"""What a driver raises."""


class DeviceError(Exception):
    """A device failed. `fault` names the kind, and the message gives the cause and the mend."""

    def __init__(self, fault: str, message: str) -> None:
        super().__init__(fault, message)
        self.fault, self.message = fault, message

    def __str__(self) -> str:
        return self.message
