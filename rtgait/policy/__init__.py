"""What to ask the gate for: the timetable, ramps, trains, blocks and feedback."""
