# Takes away the services and credentials of whichever bundle is installed. Results stay.
- name: Find the installed units
  ansible.builtin.find:
    paths: /etc/systemd/system
    patterns: bethemesh-*.service
  register: installed

- name: Stop and disable them
  when: installed.matched > 0
  ansible.builtin.command:
    argv: "{{ ['systemctl', 'disable', '--now'] + installed.files | map(attribute='path') | map('basename') | list }}"

- name: Delete them and their configuration
  ansible.builtin.file:
    path: "{{ item }}"
    state: absent
  loop: "{{ installed.files | map(attribute='path') | list + ['/etc/bethemesh', '/opt/bethemesh'] }}"

- name: Make systemd forget them
  when: installed.matched > 0
  ansible.builtin.shell: systemctl daemon-reload && systemctl reset-failed 'bethemesh-*'
