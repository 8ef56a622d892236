"""From a configuration file to devices that are ready to run."""
