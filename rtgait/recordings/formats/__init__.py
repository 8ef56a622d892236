"""A reader for each file format. Each turns a file into a Table.

No vendor's software was at hand. The layouts come from exports that their owners published, or from the library that a
reader uses. These come only from specifications, documentation or other people's readers: Trigno Discover's time
columns and markers, Vicon's events, Noraxon's MR3 and single-signal files, LabChart's MAT, LVM's repeated headers,
several animals in DeepLabCut, several devices in OpenSignals, Biopac's text and MAT, Spike2's events in MAT, Axon's
tags, C3D with DEC or MIPS numbers, and EDF+D.
"""
