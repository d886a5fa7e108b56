"""What can go wrong with an instrument. Every message names the instrument."""


class BenchFileError(ValueError):
    """A bench or driver description that cannot be used."""


class InstrumentError(RuntimeError):
    """Base of all failures of a connected instrument."""


class LinkError(InstrumentError):
    """No trustworthy answer: a time-out, a garbled reply or a lost connection. Worth retrying."""


class InstrumentFault(InstrumentError):
    """The instrument answers, and something is wrong: a trip, an alarm, a setting it did not take."""


class WrongInstrument(InstrumentFault):
    """The address holds something other than the driver's model, so it is sent no commands."""


class InstrumentBusy(InstrumentError):
    """Another process is driving the instrument."""
