# Installing, and Debian packages.

.PHONY: install uninstall deb

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
UNITDIR ?= $(PREFIX)/lib/systemd/system

# source:destination. A source in tools/package has @NAMES@ in it replaced.
INSTALLED := \
	$(BUILD)/pagetrail:$(PREFIX)/bin/pagetrail \
	$(BUILD)/$(SONAME):$(LIBDIR)/$(SONAME) \
	$(BUILD)/pagetrail.1:$(PREFIX)/share/man/man1/pagetrail.1 \
	user/include/pagetrail.h:$(PREFIX)/include/pagetrail.h \
	tools/package/pagetrail.pc:$(LIBDIR)/pkgconfig/pagetrail.pc \
	tools/package/completion.bash:$(PREFIX)/share/bash-completion/completions/pagetrail \
	tools/package/pagetrail@.service:$(UNITDIR)/pagetrail@.service \
	$(foreach page,$(wildcard docs/*.md),$(page):$(PREFIX)/share/doc/pagetrail/$(notdir $(page)))

$(BUILD)/pagetrail.1: $(BUILD)/pagetrail tools/package/manual.sh
	tools/package/manual.sh $< > $@

install: all lib $(BUILD)/pagetrail.1
	@set -e; for pair in $(INSTALLED); do \
		from=$${pair%%:*} to="$(DESTDIR)$${pair#*:}"; echo "install $$to"; \
		install -D -m $$(test -x $$from && echo 755 || echo 644) $$from "$$to"; \
		case $$from in tools/*) sed -i 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@VERSION@|$(VERSION)|' "$$to";; esac; \
	done
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libpagetrail.so"
	$(if $(DESTDIR),,-ldconfig)

uninstall:
	rm -f $(foreach pair,$(INSTALLED) :$(LIBDIR)/libpagetrail.so,"$(DESTDIR)$(lastword $(subst :, ,$(pair)))")
	-rmdir "$(DESTDIR)$(PREFIX)/share/doc/pagetrail"

deb:
	@tools/need.sh build deb
	@MAKE='$(MAKE)' tools/package/deb.sh $(BUILD) $(VERSION)
