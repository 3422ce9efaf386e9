# What `bethemesh apply` plays, on the hosts whose services or ACL it has changed in the bundle.
- name: Check the inventory, since Ansible passes over a host that it lacks and still succeeds
  hosts: localhost
  gather_facts: false
  tasks:
    - name: Look for each host that changes
      ansible.builtin.assert:
        that: bethemesh_hosts | difference(groups.all) | length == 0
        fail_msg: >-
          The inventory lacks {{ bethemesh_hosts | difference(groups.all) | join(', ') }}.
          If the inventory has moved, correct "source" in bundle.json.
        quiet: true

- name: Add and remove the agents of a served network, and restart no other
  hosts: "{{ groups.all | intersect(bethemesh_hosts) }}"
  become: true
  gather_facts: false
  vars:
    ansible_pipelining: true
    bundle: "{{ lookup('ansible.builtin.file', 'bundle.json') | from_json }}"
    own: "{{ bundle.hosts[inventory_hostname] }}"

  tasks:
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

    - name: Copy the units
      when: own.units | length > 0
      ansible.builtin.copy:
        src: "{{ own.folder }}/units/"
        dest: /etc/systemd/system/
        mode: "0644"

    # The journal of an agent that is removed stays, so that the link can be added again.
    - name: Remove the agents that are gone, have the broker reread its users, and start the new
      ansible.builtin.shell: |
        set -e
        wanted=' {{ own.units | join(' ') }} '
        cd /etc/systemd/system
        for unit in bethemesh-link*.service; do
            case "$wanted" in *" $unit "*) continue;; esac
            [ -e "$unit" ] || continue
            systemctl disable --now "$unit"
            name=${unit#bethemesh-}
            rm -rf "$unit" "/etc/bethemesh/${name%.service}"
        done
        systemctl daemon-reload
        if systemctl is-active --quiet bethemesh-broker; then
            systemctl kill --signal=HUP bethemesh-broker
        fi
        for unit in $wanted; do
            systemctl is-enabled --quiet "$unit" || systemctl enable --now "$unit"
        done
