library_sources += files(
#Formats, and the reading half.
    'annex.c', 'blocks.c', 'codec.c', 'lookup.c', 'verify.c',
#The writing half.
    'contents.c', 'import.c', 'journal.c', 'leftovers.c', 'load.c', 'restore.c', 'scan.c', 'segments.c', 'shares.c',
    'slots.c', 'snapshot.c', 'spill.c', 'tier.c')
