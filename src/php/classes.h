/* What the Larder class and its companions share. stubs/Larder.php is their reference. */
#ifndef PHP_LARDER_CLASSES_H
#define PHP_LARDER_CLASSES_H

#include "attachment.h"

#define SEALED_CLASS (ZEND_ACC_FINAL | ZEND_ACC_NO_DYNAMIC_PROPERTIES)

extern zend_class_entry *larder_class;

void class_larder_register(void);
void class_limiter_register(void);

/* Of a Larder object. NULL if the cache is out of reach. */
struct space *larder_object_space(zend_object *object);

/* Throws a ValueError for a bad argument, and else a LarderException. `space` may be NULL. */
void throw_failure(struct space *space, larder_status status);

PHP_METHOD(Larder, limiter);
PHP_METHOD(Larder, fetch);
PHP_METHOD(Larder, refresh);

/* Those that a fatal error has left. Their loaders must be released while PHP's objects last. */
void class_fetch_drop_refreshes(void);
void class_fetch_end_request(void);

#endif
