"""What keeps stimulation within the limits: the gate, the watches, and the one owner of the stimulator."""
