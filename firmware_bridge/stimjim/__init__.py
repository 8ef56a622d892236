"""Open Ephys Stimjim, an isolated current source that measures what it delivers."""
