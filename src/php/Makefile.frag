# The library is linked into the module. `make install` copies all of modules/, so larder-primary
# stays beside the module, where the library looks for it.

library/build.ninja:
	CC="$(CC)" $(MESON) setup -Dminimal=true -Ddebug=false library "$(LARDER_ROOT)"

library/src/liblarder.a: library/build.ninja ask-ninja
	$(NINJA) -C library src/liblarder.a src/larder-primary
	$(mkinstalldirs) modules
	install -m 755 library/src/larder-primary modules/

./larder.la: library/src/liblarder.a Makefile

.PHONY: ask-ninja
