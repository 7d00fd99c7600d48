# Installing, and Debian packages.

.PHONY: install uninstall deb image

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
UNITDIR ?= $(PREFIX)/lib/systemd/system

MANUAL := $(patsubst %.scd,$(BUILD)/%,$(wildcard man/*.scd))

# source:destination. A source in tools/package has @NAMES@ in it replaced.
INSTALLED := \
	$(BUILD)/pagetrail:$(PREFIX)/bin/pagetrail \
	$(BUILD)/$(SONAME):$(LIBDIR)/$(SONAME) \
	$(foreach page,$(MANUAL),$(page):$(PREFIX)/share/man/man1/$(notdir $(page))) \
	user/include/pagetrail.h:$(PREFIX)/include/pagetrail.h \
	tools/package/pagetrail.pc:$(LIBDIR)/pkgconfig/pagetrail.pc \
	tools/package/completion.bash:$(PREFIX)/share/bash-completion/completions/pagetrail \
	tools/package/pagetrail@.service:$(UNITDIR)/pagetrail@.service \
	tools/package/pagetrail.service:$(UNITDIR)/pagetrail.service \
	tools/package/hardening.conf:$(UNITDIR)/pagetrail.service.d/10-hardening.conf \
	tools/package/hardening.conf:$(UNITDIR)/pagetrail@.service.d/10-hardening.conf \
	tools/fleet/rules.yml:$(PREFIX)/share/pagetrail/rules.yml \
	$(foreach page,$(wildcard docs/*.md),$(page):$(PREFIX)/share/doc/pagetrail/$(notdir $(page)))

$(BUILD)/man/%: man/%.scd $(BUILD)/pagetrail tools/package/manual.sh
	@mkdir -p $(@D)
	tools/package/manual.sh $(BUILD)/pagetrail $< > $@

install: all lib $(MANUAL)
	@set -e; for pair in $(INSTALLED); do \
		from=$${pair%%:*} to="$(DESTDIR)$${pair#*:}"; echo "install $$to"; \
		install -D -m $$(test -x $$from && echo 755 || echo 644) $$from "$$to"; \
		case $$from in tools/*) sed -i 's|@PREFIX@|$(PREFIX)|; s|@LIBDIR@|$(LIBDIR)|; s|@VERSION@|$(VERSION)|' "$$to";; esac; \
	done
	ln -sf $(SONAME) "$(DESTDIR)$(LIBDIR)/libpagetrail.so"
	$(if $(DESTDIR),,-ldconfig)

uninstall:
	rm -f $(foreach pair,$(INSTALLED) :$(LIBDIR)/libpagetrail.so,"$(DESTDIR)$(lastword $(subst :, ,$(pair)))")
	-rmdir $(foreach directory,$(PREFIX)/share/doc/pagetrail $(PREFIX)/share/pagetrail \
		$(UNITDIR)/pagetrail.service.d $(UNITDIR)/pagetrail@.service.d,"$(DESTDIR)$(directory)")

# dpkg-buildpackage works in the tree and writes beside it, so it gets a copy.
SOURCES := Makefile README.md bpf debian docs examples kmod man tests tools user

deb:
	@tools/need.sh build deb
	@rm -rf $(BUILD)/deb $(BUILD)/*pagetrail*.deb && mkdir -p $(BUILD)/deb/source
	@cp -a $(SOURCES) $(BUILD)/deb/source
	@cd $(BUILD)/deb/source && env -u MAKEFLAGS -u MAKELEVEL -u BUILD -u CFLAGS \
		dpkg-buildpackage --build=binary --no-sign --no-pre-clean > ../log 2>&1 || { cat ../log; false; }
	@cp $(BUILD)/deb/*.deb $(BUILD) && rm -f $(BUILD)/*-dbgsym_*.deb && ls $(BUILD)/*.deb

image: deb
	@tools/need.sh image
	@tools/package/image.sh $(BUILD) $(VERSION)
