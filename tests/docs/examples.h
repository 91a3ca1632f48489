/* What `extract` makes of each page, and the headers that the pages leave unsaid. */
#ifndef TESTS_DOCS_EXAMPLES_H
#define TESTS_DOCS_EXAMPLES_H

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "support/sandbox.h"

void entities_page(larder *cache);
extern const char entities_page_prints[];

void fetch_page(larder *cache);
extern const char fetch_page_prints[];

#endif
