# ansible-playbook -i INVENTORY playbook.yml               install and start
# ansible-playbook -i INVENTORY playbook.yml --tags TAG    install, start, stop, fetch or remove
#
# What differs from host to host is in bundle.json. Links' ids are only in files that are copied.
- name: Run bethemesh on a testbed
  hosts: all
  become: true
  gather_facts: false
  any_errors_fatal: true
  vars:
    ansible_pipelining: true
    bundle: "{{ lookup('ansible.builtin.file', 'bundle.json') | from_json }}"
    own: "{{ bundle.hosts[inventory_hostname] }}"
    stamp: /opt/bethemesh/installed-{{ bundle.run }}
    python: /opt/bethemesh/venv/bin/python

  tasks:
    - name: Check that this is the inventory that the bundle was made for
      tags: always
      run_once: true
      ansible.builtin.assert:
        that: bundle.hosts | list | difference(groups.all) | length == 0
        fail_msg: The inventory lacks {{ bundle.hosts | list | difference(groups.all) | join(', ') }}.
        quiet: true

    - name: Leave out hosts that have no role
      tags: always
      when: inventory_hostname not in bundle.hosts
      ansible.builtin.meta: end_host

    # `bethemesh run --testbed` clears up after itself, unless it could no longer reach the host.
    - name: Take away what a run that lost this host left on it
      tags: always
      ansible.builtin.shell: |
        cd /run/systemd/system && ls bethemesh-guest-* || exit 0
        systemctl stop 'bethemesh-guest-*'
        rm -rf bethemesh-guest-* /etc/bethemesh/guest-* /var/lib/bethemesh/guest-* \
            /opt/bethemesh/guest-* /run/bethemesh-suspended
        systemctl daemon-reload && systemctl reset-failed 'bethemesh-*'
      register: guests
      changed_when: guests.stdout != ""

    - name: Install
      tags: install
      block:
        - name: Ask which Python the host has
          when: own.wheels is not none
          ansible.builtin.command:
            argv:
              - python3
              - -c
              # Not uname: 32-bit Raspberry Pi OS runs on a 64-bit kernel.
              - from sysconfig import get_config_var as v; print(v('MULTIARCH').split('-')[0].replace('arm', 'armv7l'), v('py_version_short'))
          register: system
          changed_when: false
          check_mode: false

        - name: Check that the wheels fit it
          when: own.wheels is not none
          ansible.builtin.assert:
            that: system.stdout.split() == own.system
            fail_msg: >-
              The wheels are for {{ own.system | join(' and Python ') }}. Give this host
              bethemesh_machine={{ system.stdout.split() | join(' bethemesh_python=') }}
              in the inventory, and run `bethemesh deploy pi` again.
            quiet: true

        - name: See whether this bundle is installed
          ansible.builtin.stat:
            path: "{{ stamp }}"
          register: current

        - name: Retire any other bundle
          when: not current.stat.exists
          ansible.builtin.import_tasks: retire.yml

        - name: Look for Mosquitto
          when: own.broker
          ansible.builtin.stat:
            path: /usr/sbin/mosquitto
          register: mosquitto

        - name: Install Mosquitto without its own service
          when: own.broker and not mosquitto.stat.exists
          block:
            - name: Install the package
              ansible.builtin.apt:
                name: mosquitto
                update_cache: true
                install_recommends: false
                policy_rc_d: 101

            - name: Keep its service from starting at boot
              ansible.builtin.systemd_service:
                name: mosquitto
                enabled: false

        - name: Install this host's services
          when: own.units | length > 0 or own.wheels is not none
          block:
            - name: Add an unprivileged user
              ansible.builtin.user:
                name: bethemesh
                system: true
                home: /nonexistent
                create_home: false
                shell: /usr/sbin/nologin

            - name: Make the folder for programs
              ansible.builtin.file:
                path: /opt/bethemesh
                state: directory
                mode: "0755"

            - name: Copy the wheels
              when: own.wheels is not none and not current.stat.exists
              ansible.builtin.copy:
                src: "{{ own.wheels }}"
                dest: /opt/bethemesh/wheels.tar
                mode: "0644"

            - name: Install them with the pip that is among them
              when: own.wheels is not none and not current.stat.exists
              ansible.builtin.shell:
                chdir: /opt/bethemesh
                cmd: |
                  set -e
                  umask 022
                  python3 -m tarfile --extract wheels.tar wheels
                  python3 -m venv --without-pip venv
                  PYTHONPATH=$(echo wheels/pip-*.whl) {{ python }} -m pip --isolated install \
                      --no-index --no-deps --no-cache-dir --quiet $(ls wheels/*.whl | grep -v /pip-)
                  rm -r wheels wheels.tar

            - name: Copy the user's algorithm
              when: own.wheels is not none and bundle.algorithm
              ansible.builtin.copy:
                src: algorithm/
                dest: /opt/bethemesh/algorithm/
                mode: "0644"
                directory_mode: "0755"
              register: algorithm

            - name: Copy the configuration and credentials
              when: own.units | length > 0
              ansible.builtin.copy:
                src: "{{ own.folder }}/etc/"
                dest: /etc/bethemesh/
                owner: bethemesh
                group: bethemesh
                mode: "0600"
                directory_mode: "0700"
              diff: false
              register: configuration

            - name: Copy the units
              when: own.units | length > 0
              ansible.builtin.copy:
                src: "{{ own.folder }}/units/"
                dest: /etc/systemd/system/
                mode: "0644"
              register: units

            - name: Have running services take up what changed
              when: own.units | length > 0 and [algorithm, configuration, units] | select("changed") | list | length > 0
              ansible.builtin.shell: systemctl daemon-reload && systemctl try-restart {{ own.units | join(' ') }}

            - name: Mark the bundle as installed
              ansible.builtin.copy:
                content: ""
                dest: "{{ stamp }}"
                mode: "0644"

    - name: Start the services, now and at boot
      tags: start
      ansible.builtin.systemd_service:
        name: "{{ item }}"
        state: started
        enabled: true
      loop: "{{ own.units }}"

    - name: Stop the services, now and at boot
      tags: [never, stop]
      ansible.builtin.systemd_service:
        name: "{{ item }}"
        state: stopped
        enabled: false
      loop: "{{ own.units | reverse | list }}"

    - name: Have systemd forget that agents stopped before their last round
      tags: [never, stop]
      ansible.builtin.command: systemctl reset-failed bethemesh-*
      changed_when: false

    - name: Retire the bundle
      tags: [never, remove]
      ansible.builtin.import_tasks: retire.yml

    # Removing fetches too, so that no result is lost.
    - name: Fetch the results
      tags: [never, fetch, remove]
      block:
        - name: See whether this host has ever been the coordinator
          ansible.builtin.stat:
            path: /var/lib/bethemesh/coordinator
          register: archive

        - name: List the files of every run
          when: archive.stat.exists
          ansible.builtin.find:
            paths: /var/lib/bethemesh/coordinator
            recurse: true
            excludes: "*.new"
          register: stored

        - name: Copy them to results/
          ansible.builtin.fetch:
            src: "{{ item }}"
            dest: results/{{ item | relpath('/var/lib/bethemesh/coordinator') }}
            flat: true
            # The trace of a run that is under way grows while it is read.
            validate_checksum: false
          loop: "{{ stored.files | default([]) | map(attribute='path') | list }}"

    - name: Remove the rest
      tags: [never, remove]
      block:
        - name: Delete journals, and the results that were fetched
          ansible.builtin.file:
            path: /var/lib/bethemesh
            state: absent

        - name: Delete the user
          ansible.builtin.user:
            name: bethemesh
            state: absent
