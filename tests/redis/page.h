/* What ../docs/extract makes of the manual's example. */
#ifndef TESTS_REDIS_PAGE_H
#define TESTS_REDIS_PAGE_H

#include <larder/larder.h>

void redis_page(larder *cache);
extern const char redis_page_prints[];

#endif
