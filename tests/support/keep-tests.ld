/* Criterion finds tests and suites by these sections' names, and nothing refers to them. */
SECTIONS {
    cr_sts : { KEEP(*(cr_sts)) }
    cr_tst : { KEEP(*(cr_tst)) }
} INSERT AFTER .data;
