#!/bin/bash
# The packages and their units, under a real systemd. It runs at each of two boots.
# shellcheck disable=SC2317 # the tests here are called through check
services=(plain my-template@one)
units=("${services[@]/#/pagetrail@}")
echo

check() {
	if "$@" >/tmp/output 2>&1; then
		echo "ok 0 - $*"
	else
		echo "not ok 0 - $*"
		{ tail -n 30 /tmp/output && journalctl -n 20 -u 'pagetrail*' --no-pager; } | sed 's/^/# /'
	fi
}

await() {
	for _ in {1..150}; do
		"$@" && return
		sleep 1
	done
	return 1
}

# The service's present process is in the trace, with exactly the 300 pages that it loops over.
is_recorded() {
	local trace=$1 pid
	pid=$(systemctl show -P MainPID "$2")
	pagetrail export "$trace" --to csv --pid "$pid" 2>/dev/null |
		awk -F, 'NR > 1 { n[$1]++ } END { for (s in n) good += n[s] >= 300 && n[s] < 330; exit good < 2 }'
}

are_recorded() {
	for service in "${services[@]}"; do
		await is_recorded "/var/lib/pagetrail/$service" "$service" || return
	done
}

reads_whole() {
	pagetrail info "$1" --json | grep -q '"lost_frames": 0' && pagetrail report "$1"
}

install_services() {
	for file in plain.service my-template@.service; do
		cat >/etc/systemd/system/$file <<-END
			[Service]
			ExecStart=/usr/local/bin/workload loop pages=1024 hot=300
			User=nobody
			CPUQuota=10%
			[Install]
			WantedBy=multi-user.target
		END
	done
	# Emulation makes everything dearer, so the budget is larger.
	options='--interval 1s --max-overhead 50 --retain-size 4MiB'
	printf 'OPTIONS="%s"\nALL_OPTIONS="%s"\n' "$options" "$options" >/etc/default/pagetrail
	systemctl enable "${services[@]}" 2>/dev/null
}

the_packages_install_and_enable_nothing() {
	dpkg -i /packages/{libpagetrail0,libpagetrail-dev,pagetrail}_*.deb && ! systemctl is-enabled pagetrail
}

the_units_record_a_plain_and_a_templated_service_that_start_later() {
	systemctl enable --now "${units[@]}" && await test -e /run/pagetrail/my-template@one/metrics.prom &&
		systemctl start "${services[@]}" && are_recorded &&
		pagetrail info /var/lib/pagetrail/plain | grep 'backend *bpf'
}

recording_goes_on_after_the_services_restart() {
	systemctl restart "${services[@]}" && are_recorded
}

recording_goes_on_after_the_recorders_restart() {
	systemctl restart "${units[@]}" "${services[@]}" && are_recorded
}

has_failed_on_a_full_disk() {
	journalctl -u pagetrail@plain | grep -q 'No space left'
}

recording_resumes_after_a_full_disk() {
	cat /dev/zero >/var/lib/private/filler
	systemctl restart pagetrail@plain
	await has_failed_on_a_full_disk && rm /var/lib/private/filler &&
		recording_goes_on_after_the_services_restart
}

the_module_builds() {
	dpkg -i /packages/pagetrail-dkms_*.deb && modinfo pagetrail
}

recording_resumes_after_a_reboot_through_the_module() {
	are_recorded && grep ^pagetrail /proc/modules &&
		journalctl -b -u pagetrail@plain | grep 'with the kmod backend'
}

the_traces_read_whole() {
	for service in "${services[@]}"; do reads_whole "/var/lib/pagetrail/$service" || return; done
}

one_unit_records_all_services() {
	systemctl stop "${units[@]}" && systemctl start pagetrail &&
		await is_recorded /var/lib/pagetrail-all/plain.service plain &&
		await is_recorded '/var/lib/pagetrail-all/system-my\x2dtemplate.slice%2Fmy-template@one.service' my-template@one &&
		await grep 'idle_age.*cgroup="system.slice/plain.service"' /run/pagetrail/all-services/metrics.prom
}

removal_stops_the_recorders_and_keeps_the_traces() {
	systemctl stop pagetrail && systemctl start "${units[@]}" pagetrail && cp /usr/bin/pagetrail /usr/local/bin/ &&
		dpkg --purge pagetrail{,-dkms} libpagetrail{0,-dev} && hash -r &&
		! systemctl is-active pagetrail "${units[@]}" && ! modinfo pagetrail &&
		! find /etc/systemd /lib/systemd -name 'pagetrail*' | grep . &&
		systemctl is-active "${services[@]}" && the_traces_read_whole
}

print_exposure() {
	echo "# $1: $(SYSTEMD_COLORS=0 systemd-analyze security --no-pager pagetrail@plain | tail -n 1)"
}

if [[ ! -e /rebooted ]]; then
	install_services
	check the_packages_install_and_enable_nothing
	check the_units_record_a_plain_and_a_templated_service_that_start_later
	print_exposure "with eBPF"
	check recording_goes_on_after_the_services_restart
	check recording_goes_on_after_the_recorders_restart
	check recording_resumes_after_a_full_disk
	check the_module_builds
	touch /rebooted
	systemctl reboot
else
	check recording_resumes_after_a_reboot_through_the_module
	print_exposure "with the module"
	check the_traces_read_whole
	check one_unit_records_all_services
	check removal_stops_the_recorders_and_keeps_the_traces
	echo "guest: script succeeded"
	systemctl poweroff
fi
